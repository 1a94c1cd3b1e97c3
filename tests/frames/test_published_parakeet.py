"""NVIDIA's own weights on real speech. They are 2.5 GB, so only a run that has the corpora fetches them."""

import csv
import io

import numpy as np
import pytest
import soundfile

from asr.audio import read_audio
from asr.errors import ModelError
from asr.frames.networks.checkpoint import find_checkpoint
from asr.records import Recording
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.transcriber import Transcriber

MODEL = "nvidia/parakeet-tdt-0.6b-v3"


@pytest.fixture(scope="module")
def transcriber(shared_data):
    try:
        find_checkpoint(MODEL)
    except ModelError as error:
        pytest.skip(f"the hub does not serve it: {error}")
    return Transcriber(Settings(model=MODEL))


@pytest.mark.parametrize("language", ["en", "fr"])
def test_no_voice_is_skipped_among_many(transcriber, shared_data, language):
    with open(shared_data / "languages/manifest.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["language"], row["split"]) == (language, "tune")]
    rows = sorted(rows, key=lambda row: row["speaker"])[:16]
    clips = [np.pad(read_audio(shared_data / "languages" / row["path"]), (0, 4800)) for row in rows]
    soundfile.write(file := io.BytesIO(), np.concatenate(clips), 16000, "FLOAT", format="WAV")
    ((_, transcript),) = transcriber.transcribe([Recording("a.wav", lambda: io.BytesIO(file.getvalue()))])
    said = normalise(" ".join(row["text"] for row in rows), language)
    counts = count_errors(said, normalise(transcript.text, language))
    assert counts.deletions <= 5 and counts.wer < 0.12
    words = [word for segment in transcript.segments for word in segment.words]
    assert all(any(map(str.isalnum, word.word)) for word in words)
    assert transcript.warnings == () and abs(transcript.expected_wer - counts.wer) < 0.06
