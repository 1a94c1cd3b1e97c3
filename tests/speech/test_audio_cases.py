"""Bleed, surround sound, late audio and very little sound, from bytes to words with whisper-base."""

import pytest

from asr.errors import AudioError
from asr.records import Recording
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.corpus import DATA

CASES = DATA.parent / "cases"
NIGHTFALL = (
    "After early nightfall the yellow lamps would light up here and there the squalid quarter of the brothels"
)

pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="needs the folder of cases beside REHEAR_DATA")


@pytest.fixture(scope="module")
def transcribe():
    transcribers = {}

    def run(name, language="en", channels="mix"):
        if channels not in transcribers:
            transcribers[channels] = Transcriber(Settings(model="openai/whisper-base", channels=channels))
        recording = Recording(name, lambda: (CASES / name).open("rb"), language=language)
        ((_, result),) = transcribers[channels].transcribe([recording])
        return result

    return run


def words_of(transcript):
    return [word for segment in transcript.segments for word in segment.words]


def test_bleed(transcribe):
    segments = transcribe("call_bleed.flac", channels="split").segments
    texts = [" ".join(each.text for each in segments if each.channel == n).lower() for n in (0, 1)]
    for own, phrases in enumerate([("early nightfall", "indifference"), ("added something", "these")]):
        assert all(phrase in texts[own] and phrase not in texts[1 - own] for phrase in phrases), texts


def test_dialogue_under_surround_music(transcribe):
    heard, said = normalise(transcribe("film51.ac3").text), normalise(NIGHTFALL)
    assert count_errors(said, heard[: len(said)]).errors <= 4, heard
    assert 28 <= len(heard) <= 38


def test_late_audio(transcribe):
    broadcast, matroska = transcribe("late_audio_15s.ts"), transcribe("late_audio.mkv")
    assert words_of(broadcast)[0].start_s == pytest.approx(15.5, abs=0.25)
    assert words_of(matroska)
    assert broadcast.warnings == matroska.warnings == ()


@pytest.mark.parametrize(("name", "word"), [("3_jackson_5.flac", "three"), ("7_theo_5.flac", "seven")])
def test_one_word(transcribe, name, word):
    transcript = transcribe(name)
    (found,) = words_of(transcript)
    assert found.word.lower().strip(".!") in (word, name[0])
    assert 0 <= found.start_s < found.end_s <= transcript.duration_s + 0.001


def test_a_very_quiet_sentence(transcribe):
    words = words_of(transcribe("japanese_six_sentences.flac", "ja"))
    assert len("".join(word.word for word in words if 3.0 <= word.start_s < word.end_s <= 6.8)) >= 6


@pytest.mark.parametrize("name", ["one_wav.zip", "two_mp3s.tar"])
def test_archives(transcribe, name):
    assert isinstance(error := transcribe(name), AudioError)
    assert "is an archive" in str(error)
