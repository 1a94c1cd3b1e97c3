"""From bytes to words with whisper-tiny: nothing is made up, nothing is lost, and times hold."""

import io
from contextlib import nullcontext

import numpy as np
import pytest

from asr.records import Recording, Transcript
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.transcriber import Transcriber
from jobs.planning.manifest import manifest_rows
from tests.support.audio_files import sound_file
from tests.support.sounds import RATE, hiss, hum, music, silence
from tests.support.speech import EXAMPLES, example

TEXTS = {row.uri.rpartition("/")[2]: row.text for row in manifest_rows(f"{EXAMPLES}/manifest.csv")}
LIBRARY, LIBRARY_TEXT = example("library.flac"), TEXTS["library.flac"]
LIBRARY_S = len(LIBRARY) / RATE


def sentence_spans():
    """Of the clean example, from its samples: its two sentences lie between stretches of digital silence."""
    audible = np.flatnonzero(np.abs(LIBRARY) > 0.01) / RATE
    gap = np.argmax(np.diff(audible))
    return np.array([audible[0], audible[gap], audible[gap + 1], audible[-1]])


@pytest.fixture(scope="module")
def transcribe():
    transcriber = Transcriber(Settings(model="openai/whisper-tiny", language="en", channels="split"))

    def run(samples):
        stream = io.BytesIO(sound_file(samples, subtype="FLOAT"))
        ((_, transcript),) = transcriber.transcribe([Recording("test", lambda: nullcontext(stream))])
        assert isinstance(transcript, Transcript), transcript
        return transcript

    return run


def words_of(transcript, channel=0):
    return [word for segment in transcript.segments if segment.channel == channel for word in segment.words]


def assert_library_at(words, start_s):
    near = [word for word in words if start_s <= (word.start_s + word.end_s) / 2 < start_s + LIBRARY_S]
    heard = normalise(" ".join(word.word for word in near))
    assert count_errors(normalise(LIBRARY_TEXT), heard).errors <= 1, heard
    by_text = {word.word.strip(".,").lower(): word for word in near}
    times = [near[0].start_s, by_text["evening"].end_s, by_text["please"].start_s, near[-1].end_s]
    np.testing.assert_allclose(np.subtract(times, start_s), sentence_spans(), atol=0.3)


@pytest.mark.parametrize("sound", [silence, hiss, hum, music])
def test_no_words_without_speech(transcribe, sound):
    transcript = transcribe(sound(40))
    assert (transcript.segments, transcript.duration_s) == ((), 40)


def test_no_words_in_the_music_around_speech(transcribe):
    words = words_of(transcribe(np.r_[music(20), LIBRARY, music(20, seed=1)]))
    assert_library_at(words, 20)
    assert [word for word in words if not 20 <= word.start_s < 20 + LIBRARY_S] == []


def test_speech_across_window_borders(transcribe):
    ferry, order = example("ferry.ogg"), example("order.wav")
    before = np.r_[ferry, order, hiss(1.5, 0.001)]
    assert len(before) < 26 * RATE < 30 * RATE < len(before) + len(LIBRARY)
    transcript = transcribe(np.r_[before, LIBRARY, ferry])
    assert_library_at(words_of(transcript), len(before) / RATE)
    spoken = " ".join(TEXTS[name] for name in ("ferry.ogg", "order.wav", "library.flac", "ferry.ogg"))
    assert count_errors(normalise(spoken), normalise(transcript.text)).wer < 0.15


@pytest.mark.parametrize("pause_s", [2.5, 12, 200])
def test_times_after_a_long_pause(transcribe, pause_s):
    order = example("order.wav")
    transcript = transcribe(np.r_[order, hiss(pause_s, 0.001), LIBRARY])
    assert_library_at(words_of(transcript), len(order) / RATE + pause_s)
    assert max(word.end_s - word.start_s for word in words_of(transcript)) < 2


def test_speech_25_db_under_the_rest(transcribe):
    order = example("order.wav")
    words = words_of(transcribe(np.r_[order, LIBRARY * 10 ** (-25 / 20), example("ferry.ogg")]))
    assert_library_at(words, len(order) / RATE)


@pytest.mark.parametrize("samples", [LIBRARY / 2000, (LIBRARY * 10).clip(-1, 1)], ids=["quiet", "clipped"])
def test_extreme_levels(transcribe, samples):
    assert_library_at(words_of(transcribe(samples)), 0)


def test_numerals_have_times_and_confidences(transcribe):
    words = words_of(transcribe(example("order.wav")))
    numerals = [word for word in words if any(map(str.isdigit, word.word))]
    assert {"25", "480"} <= {word.word.strip("$,.") for word in numerals}
    assert all(0.1 < word.end_s - word.start_s < 2 and 0 < word.confidence <= 1 for word in numerals)
    assert [word.start_s for word in words] == sorted(word.start_s for word in words)


def test_a_call_with_a_speaker_on_each_channel(transcribe):
    order = example("order.wav")
    call = np.zeros((2, 12 * RATE), np.float32)
    call[0, : len(order)], call[1, 3 * RATE : 3 * RATE + len(LIBRARY)] = order, LIBRARY
    transcript = transcribe(call)
    assert_library_at(words_of(transcript, channel=1), 3)
    caller = normalise(" ".join(word.word for word in words_of(transcript, channel=0)))
    assert count_errors(normalise(TEXTS["order.wav"]), caller).wer < 0.2
