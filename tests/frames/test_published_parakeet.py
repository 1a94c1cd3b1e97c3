"""NVIDIA's own weights on real speech. They are 2.5 GB, so only a run that has the corpora fetches them."""

import csv
import io

import numpy as np
import pytest
import soundfile

from asr.audio import read_audio
from asr.errors import ModelError
from asr.language.arpa import write_arpa
from asr.language.kneser_ney import estimate_ngram
from asr.records import Recording
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.support.hub import hub_folder
from asr.transcriber import Transcriber
from tests.support.checkpoints import find_checkpoint

MODEL = "nvidia/parakeet-tdt-0.6b-v3"


@pytest.fixture(scope="module")
def model(shared_data):
    """Only a failed download skips. A checkpoint that Rehear refuses fails."""
    try:
        hub_folder(MODEL, ["model.safetensors"], lambda folder: (folder / "model.safetensors").exists())
    except ModelError as error:
        pytest.skip(f"the hub does not serve it: {error}")
    return find_checkpoint(MODEL).pinned


@pytest.mark.parametrize(("language", "has_lm"), [("en", True), ("fr", False)])
def test_no_voice_is_skipped_among_many_even_under_an_unsuited_lm(
    model, shared_data, tmp_path, language, has_lm
):
    write_arpa(
        estimate_ngram([["the", "ferry", "left"], ["the", "wind", "rose"]], 2), lm := tmp_path / "a.arpa"
    )
    transcriber = Transcriber(Settings(model=model, lm=str(lm) if has_lm else None))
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
