"""Word edges from the phone network alone, on speech whose edges are known."""

import numpy as np
import pytest

from asr.features.mel import mel_power
from asr.language.lexicon import cmu_lexicon
from asr.whisper.phone_edges import aligned_spans, frame_scores, word_states
from asr.whisper.phone_network import phone_network
from tests.speech.test_decoding_cases import needs_espeak, said_apart


def phone_spans(words, spans_s, power):
    return aligned_spans(words, spans_s, frame_scores(power, spans_s))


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
