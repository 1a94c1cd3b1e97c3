"""Runs of one digit, the limit of tokens and word times, with whisper-base."""

import shutil
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.lattice.consensus import Slot
from asr.records import Alternative
from asr.scoring import count_errors, normalise
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper import recogniser
from asr.whisper.runs import as_digits, stammered_stretch, with_digits
from asr.whisper.word_times import spread_spans, without_audio
from benchmarks.corpus import DATA, RATE, read
from benchmarks.digit_runs import NAMES, as_recording, digits_in, synthesise
from tests.support.speech import example

CASES = DATA.parent / "cases"
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="needs ../shared/cases")
needs_espeak = pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")


@pytest.fixture(scope="module")
def words_in():
    load = cache(lambda engine: Transcriber(Settings(model="base", language="en", engine=engine)))

    def run(samples, engine="auto"):
        ((_, transcript),) = load(engine).transcribe([as_recording("test", samples)])
        words = [word for segment in transcript.segments for word in segment.words]
        assert all(word.end_s > word.start_s for word in words)
        return words

    return run


def text_of(words):
    return " ".join(word.word for word in words)


def said_apart(texts, pause_s):
    """The audio, and the span of each text in it."""
    parts, spans, reached = [np.zeros(RATE // 2, np.float32)], [], RATE // 2
    for text in texts:
        samples = synthesise(text, "en-us", 150)
        audible = np.flatnonzero(np.abs(samples) > 0.01)
        parts += [samples[audible[0] : audible[-1]], np.zeros(round(pause_s * RATE), np.float32)]
        spans.append((reached / RATE, (reached + len(parts[-2])) / RATE))
        reached += len(parts[-2]) + len(parts[-1])
    return np.concatenate(parts), np.array(spans)


@needs_cases
@pytest.mark.parametrize("digits", ["555555", "4111111111111111", "18000000007"])
def test_recorded_runs(words_in, digits):
    assert digits_in(text_of(words_in(read(CASES / f"digits_{digits}.flac")))) == digits


@needs_cases
def test_the_recorded_amount_starts_where_it_is_said(words_in):
    amount = next(word for word in words_in(read(CASES / "amount.flac")) if digits_in(word.word) == "1250")
    assert amount.start_s == pytest.approx(1.2, abs=0.15)


@needs_espeak
@pytest.mark.parametrize(("digits", "engine"), [("4" + "6" * 15, "auto"), ("27777777", "ctranslate2")])
def test_each_digit_of_a_run_has_its_own_audio(words_in, digits, engine):
    samples, spans = said_apart([NAMES[int(digit)] for digit in digits], 0.25)
    words = words_in(samples, engine)
    assert digits_in(text_of(words)) == digits
    if len(words) == len(digits):
        assert np.abs([(word.start_s, word.end_s) for word in words] - spans).mean() < 0.04


@needs_espeak
def test_a_number_that_only_looks_like_a_run_stays(words_in):
    words = words_in(synthesise("It was built in nineteen ninety nine for five thousand people.", "en-us"))
    assert digits_in(text_of(words)) == "19995000"


@needs_espeak
def test_a_long_amount_keeps_all_its_time(words_in):
    samples, spans = said_apart(["The total is", "seven thousand three hundred forty two", "for today"], 0.15)
    amount = next(word for word in words_in(samples) if digits_in(word.word) == "7342")
    assert amount.start_s == pytest.approx(spans[1, 0], abs=0.05)
    assert amount.end_s == pytest.approx(spans[1, 1], abs=0.15)


def test_text_past_the_limit_of_tokens_is_not_lost(words_in, monkeypatch):
    samples = np.r_[example("library.flac"), example("ferry.ogg")]
    whole = words_in(samples)
    monkeypatch.setattr(recogniser.WhisperRecogniser, "_most_tokens", lambda self, excerpt: 20)
    limited = words_in(samples)
    assert len(whole) > 30
    assert count_errors(normalise(text_of(whole)), normalise(text_of(limited))).errors <= 2
    assert limited[-1].end_s == pytest.approx(whole[-1].end_s, abs=0.1)


def test_a_crowd_without_audio_is_told_from_a_short_word():
    spans = np.array([(0, 0.3), (0.3, 0.3), (0.3, 0.8), (0.8, 0.8), (0.8, 0.82), (0.82, 0.82)])
    assert without_audio(spans).tolist() == [False] * 3 + [True] * 3


@given(st.lists(st.tuples(st.floats(-1, 3), st.floats(-1, 3)), min_size=1, max_size=100))
def test_spread_spans_are_in_order_and_have_duration(spans):
    spread = spread_spans(np.array(spans), 2.0)
    assert (np.diff(spread.ravel()) > -1e-9).all() and (np.diff(spread) > 0.019).all()
    assert spread.min() >= 0 and spread.max() <= 2 + 1e-9


def slots(text):
    return [Slot(f" {word}", (Alternative(word, 0.95),), at, at + 1) for at, word in enumerate(text.split())]


@pytest.mark.parametrize("counted_on", ["2 7 7 7 8 okay", "2 0 8 7 8 okay", "2 7 7 7 7 okay"])
def test_the_first_two_turns_name_a_stammered_digit(counted_on):
    def search(start_s, end_s):
        return slots("2 7 7" if end_s < 6 else counted_on)

    found = as_digits(slots("to Evan Evan Evan Evan okay"), (0, 6), search)
    assert "".join(slot.written for slot in found).replace(",", "") == " 2 7 7 7 7 okay"


def test_words_that_recur_are_not_replaced_by_invented_digits():
    assert stammered_stretch(slots("all dissent all delay all hesitation all silence"), 8) is None
    digits = slots("5 5 5 5 5 5 5 5")
    for text, expected in (
        ("bye bye bye bye bye bye bye bye", digits),
        ("no no no no we never went there", None),
    ):
        assert with_digits(slots(text), stammered_stretch(slots(text), 8), digits) == (
            expected or slots(text)
        )
