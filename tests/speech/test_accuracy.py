"""The accuracy gate: a few minutes of real speech, from the tuning speakers.

Each bound leaves room for a few more errors than the VNNI kernels make, as other processors round otherwise.
"""

import csv
from functools import cache
from io import BytesIO

import numpy as np
import pytest

from asr import scoring
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.corpus import RATE, add_noise, read, utterances_by_speaker
from tests.support.audio_files import sound_file

SMALL = "openai/whisper-small"


@cache
def transcriber(model, second_pass="auto"):
    return Transcriber(Settings(model=model, second_pass=second_pass))


def transcribe(recordings, *settings):
    files = [
        Recording("clip", lambda samples=samples: BytesIO(sound_file(samples))) for samples, _ in recordings
    ]
    return [transcript for _, transcript in transcriber(*settings).transcribe(files)]


def counted(recordings, transcripts, language="en"):
    pairs = zip(recordings, transcripts, strict=True)
    texts = ([scoring.normalise(each, language) for each in (text, found.text)] for (_, text), found in pairs)
    return sum((scoring.count_errors(*pair) for pair in texts), scoring.ErrorCounts())


def labelled(recordings, transcripts):
    words = [[word for segment in each.segments for word in segment.words] for each in transcripts]
    labels = [
        scoring.label_words(text, [w.word for w in own])
        for (_, text), own in zip(recordings, words, strict=True)
    ]
    return np.array([word.confidence for own in words for word in own]), np.concatenate(labels)


def rows_of(folder, **wanted):
    with open(folder / "manifest.csv", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def readers(shared_data):
    """Two utterances each of four speakers that the gain's networks never heard."""
    speakers = sorted(utterances_by_speaker("librispeech-train").items())[-4:]
    return [
        (
            np.concatenate([read(item.path) for item in spoken[1:3]]),
            " ".join(item.text for item in spoken[1:3]),
        )
        for _, spoken in speakers
    ]


def test_clean_speech_with_the_default_model(readers):
    assert counted(readers[:2], transcribe(readers[:2], SMALL)).wer < 0.06


@pytest.mark.parametrize(("language", "most"), [("de", 0.32), ("ru", 0.15)])
def test_other_languages_with_the_default_model(shared_data, language, most):
    rows = rows_of(shared_data / "languages", language=language, split="tune")[:5]
    samples = np.concatenate([read(shared_data / "languages" / row["path"]) for row in rows])
    recordings = [(samples, " ".join(row["text"] for row in rows))]
    transcripts = transcribe(recordings, SMALL)
    assert transcripts[0].languages == (language,)
    assert counted(recordings, transcripts, language).wer < most


def test_a_conversation(shared_data):
    row = rows_of(shared_data / "conversations", split="tune")[0]
    opening = " ".join(row["text"].split()[:106])
    recordings = [(read(shared_data / "conversations" / row["path"])[: 60 * RATE], opening)]
    assert counted(recordings, transcribe(recordings, "base")).wer < 0.16


def test_the_second_pass_gains_in_noise_and_confidences_find_the_errors(shared_data, readers):
    babble = read(shared_data / "noise" / "babble.flac")
    recordings = [(add_noise(samples, babble, 3), text) for samples, text in readers]
    once, twice = (transcribe(recordings, "base", second_pass) for second_pass in ("off", "auto"))
    before, after = counted(recordings, once), counted(recordings, twice)
    assert before.wer < 0.44 and after.errors < 0.93 * before.errors
    for transcripts in (once, twice):
        confidences, is_right = labelled(recordings, transcripts)
        assert scoring.nce(confidences, is_right) > 0.3
        assert confidences.mean() == pytest.approx(is_right.mean(), abs=0.11)
    assert np.mean([each.expected_wer for each in twice]) == pytest.approx(after.wer, abs=0.12)
