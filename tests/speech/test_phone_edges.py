"""Word edges and counts of digits from the phone network alone, on speech whose edges are known."""

import numpy as np
import pytest

from asr.features.mel import mel_power
from asr.language.lexicon import cmu_lexicon
from asr.lattice.consensus import Slot
from asr.records import Alternative
from asr.whisper.digit_check import with_checked_digits
from asr.whisper.phone_edges import aligned_spans, frame_scores, word_states
from asr.whisper.phone_network import phone_network
from benchmarks.digit_runs import NAMES
from tests.speech.test_decoding_cases import needs_espeak, said_apart


def phone_spans(words, spans_s, power):
    return aligned_spans(words, spans_s, frame_scores(power, spans_s))


def checked(text, said):
    """What becomes of `text`, if its words are spread over the audio of the phrases `said`."""
    samples, spans = said_apart(said, 0.1)
    words, power = text.split(), mel_power(samples)
    edges = np.linspace(spans[0, 0], spans[-1, 1], len(words) + 1)
    own = phone_spans(words, np.c_[edges[:-1], edges[1:]], power)
    slots = [
        Slot(f" {word}", (Alternative(word, 0.9),), *span) for word, span in zip(words, own, strict=True)
    ]
    return "".join(slot.written for slot in with_checked_digits(slots, power)).strip()


def test_pronunciations_are_the_dictionarys_first():
    lexicon = cmu_lexicon()
    for word in [*filter(str.isalpha, sorted(lexicon)[::500]), "a", "don't", "zywicki"]:
        states = [state for phone in lexicon[word][0] for state in phone_network().states(phone)]
        assert list(word_states(f" {word.title()},")) == states
    assert word_states("7") == word_states("seven")
    assert all(set(word_states(word)) == {-1} for word in ("zzzzq", "$1250", "日本", "...", "seven-qqq"))


@needs_espeak
def test_a_word_gives_back_the_filler_that_its_span_took_in():
    samples, spans = said_apart(["we", "uh", "started", "uh", "Friday"], 0.1)
    rough = np.array([spans[0], (spans[0, 1], spans[2, 1]), (spans[2, 1], spans[4, 1])])
    assert (
        np.abs(phone_spans(["We", "started", "Friday."], rough, mel_power(samples)) - spans[::2]).max() < 0.1
    )


@pytest.mark.parametrize("frames", [1, 10, 300])
@pytest.mark.parametrize("count", [1, 200])
def test_any_words_in_any_silence_get_spans_in_order(frames, count):
    edges = np.linspace(0, frames / 100, count + 1)
    words = ["a", "$5", "wonderful", "?"] * 50
    spans = phone_spans(words[:count], np.c_[edges[:-1], edges[1:]], np.zeros((frames, 80), np.float32))
    assert (np.diff(spans.ravel()) >= 0).all() and spans.min() >= 0 and spans.max() <= frames / 100


@needs_espeak
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Dial 7, 7, 7, 7, 5. Thanks", "Dial 7, 7, 7, 7, 7, 5. Thanks"),
        ("Dial 777775. Thanks", "Dial 777775. Thanks"),
    ],
)
def test_a_string_gets_the_length_that_was_said(text, expected):
    assert checked(text, ["dial", *(NAMES[int(digit)] for digit in "777775"), "thanks"]) == expected


@needs_espeak
@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1000000", "one million"),
        ("8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8, 8", "eight"),
        ("1-800-555-1212", "one eight hundred five five five twelve twelve"),
        ("11112222", "eleven eleven twenty two twenty two"),
        ("4, 0, 0, 0, 7", "four oh oh oh seven"),
        ("5, 5, 5, 1.", "um, five five, uh, five one, you know"),
    ],
)
def test_digits_that_the_phones_do_not_show_stay(text, said):
    assert checked(text, [said]) == text


@needs_espeak
def test_a_digit_that_was_dropped_beside_a_run_is_counted():
    """Which digit it was, the small network may mishear."""
    words = checked("7, 7, 7, 7, 7.", [NAMES[int(digit)] for digit in "777775"]).split()
    assert words[:5] == ["7,"] * 5 and len(words) == 6
