"""Everything that is read from a lattice, against the enumeration of its paths."""

import math
import shlex
from collections import Counter
from dataclasses import replace

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.language.kneser_ney import estimate_ngram
from asr.language.text import word_key
from asr.lattice.confusion import confusion_network, consensus_words
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.marks import with_marks_joined
from asr.lattice.paths import best_words, density, nbest, oracle_errors, text_posterior
from asr.lattice.posteriors import arc_posteriors, excerpt, prune, word_posteriors
from asr.lattice.rescoring import rescore
from asr.lattice.slf import format_slf
from asr.pipeline.segments import segments_of, stored_arcs
from asr.recogniser.consensus import timed_consensus
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Style
from asr.segmentation.window import Region, Window
from asr.settings import Settings


def lattice_of(*arcs):
    """From rows of source, target, word and probability. Node n lies at n seconds."""
    sources, targets, words, probabilities = zip(*sorted(arcs), strict=True)
    sources, targets = np.array(sources, np.int32), np.array(targets, np.int32)
    return Lattice(
        sources, targets, words, 1.0 * sources, 1.0 * targets, np.log(probabilities), 0.0 * sources
    )


def random_lattice(seed):
    random = np.random.default_rng(seed)
    size = random.integers(2, 7)
    links = [(node, node + 1) for node in range(size - 1)]
    links += [sorted(random.choice(size, 2, replace=False)) for _ in range(9)]
    lattice = lattice_of(
        *((*link, str(random.choice(["a", "b", "c", NO_WORD])), random.random()) for link in links)
    )
    return replace(lattice, language=random.normal(size=len(links)), scale=0.7)


def all_paths(lattice):
    """Each path's arcs, words, scaled score and posterior."""
    whole, pending = [], [(0, ())]
    for node, arcs in pending:
        if node == lattice.node_count - 1:
            whole.append(list(arcs))
        pending += [(lattice.targets[arc], (*arcs, arc)) for arc in np.flatnonzero(lattice.sources == node)]
    scores = np.array([lattice.scale * (lattice.acoustic + lattice.language)[arcs].sum() for arcs in whole])
    texts = [tuple(lattice.words[arc] for arc in arcs if lattice.words[arc]) for arcs in whole]
    return list(zip(whole, texts, scores, np.exp(scores) / np.exp(scores).sum(), strict=True))


def distance(first, second):
    if not first or not second:
        return len(first) + len(second)
    counts = jiwer.process_words(" ".join(first), " ".join(second))
    return counts.substitutions + counts.deletions + counts.insertions


lattices = st.integers(0, 10_000).map(random_lattice)


@given(lattices)
def test_posteriors_of_arcs_and_words(lattice):
    expected = np.zeros(len(lattice.words))
    for arcs, _, _, posterior in all_paths(lattice):
        expected[arcs] += posterior
    np.testing.assert_allclose(arc_posteriors(lattice), expected)
    for word, frames in word_posteriors(lattice, frame_s=1).items():
        chosen = expected * (np.array(lattice.words) == word)
        covering = [(lattice.starts_s <= second) & (second < lattice.ends_s) for second in range(len(frames))]
        np.testing.assert_allclose(frames, covering @ chosen)


@given(lattices, st.integers(1, 40))
def test_nbest_is_exact(lattice, count):
    best, mass = {}, Counter()
    for _, words, score, posterior in all_paths(lattice):
        best[words] = max(best.get(words, -math.inf), score)
        mass[words] += posterior
    ranked = sorted(best, key=best.get, reverse=True)[:count]
    assert nbest(lattice, count) == [(w, pytest.approx(best[w]), pytest.approx(mass[w])) for w in ranked]
    assert tuple(best_words(lattice)) == ranked[0]
    for words in (*ranked, ("a", "unheard")):
        assert text_posterior(lattice, words) == pytest.approx(mass[words])


def test_nbest_is_quick_when_all_paths_tie():
    lattice = lattice_of(*((node, node + 1, word, 0.1) for node in range(60) for word in "ab"))
    assert len({hypothesis.words for hypothesis in nbest(lattice, 5)}) == 5


@given(lattices, st.lists(st.sampled_from("abcd"), max_size=5))
def test_oracle_is_the_nearest_path(lattice, reference):
    texts = {words for _, words, _, _ in all_paths(lattice)}
    assert oracle_errors(lattice, reference) == min(distance(reference, words) for words in texts)


@given(lattices)
def test_pruning_keeps_just_the_arcs_of_good_paths(lattice):
    paths = all_paths(lattice)
    least = 0.3 * max(path[3] for path in paths)
    good = sorted({arc for arcs, _, _, posterior in paths if posterior >= least for arc in arcs})
    assert prune(lattice, 0.3).acoustic.tolist() == lattice.acoustic[good].tolist()


@given(lattices)
def test_rescoring_gives_each_path_its_own_history(lattice):
    model = estimate_ngram(["abca", "abab", "cc", "bca"], 4)
    expected = [
        lattice.acoustic[arcs].sum()
        - 2 * (len(words) + 1) * math.log(model.perplexity([words]).value)
        - len(words)
        for arcs, words, _, _ in all_paths(lattice)
    ]
    rescored = rescore(lattice, model, weight=2, word_penalty=1)
    assert sorted(path[2] / 0.7 for path in all_paths(rescored)) == pytest.approx(sorted(expected))


@given(lattices, st.sampled_from([(-math.inf, 1.2), (0.7, 2.2), (1.2, math.inf), (0.1, 0.2), (20, 30)]))
def test_an_excerpt_keeps_the_posteriors_of_its_word_sequences(lattice, span):
    middles, expected, found = (lattice.starts_s + lattice.ends_s) / 2, Counter(), Counter()
    for arcs, _, _, posterior in all_paths(lattice):
        expected["".join(lattice.words[arc] for arc in arcs if span[0] <= middles[arc] < span[1])] += (
            posterior
        )
    for words, _, posterior in nbest(excerpt(lattice, *span), 1000):
        found["".join(words)] += posterior
    assert found == pytest.approx(expected)


@given(lattices)
def test_a_slot_is_a_distribution_and_invents_no_words(lattice):
    network = confusion_network(lattice, least_posterior=1e-12)
    assert [sum(rival.posterior for rival in slot) for slot in network] == pytest.approx([1] * len(network))
    for word in "abc":
        expected_count = sum(words.count(word) * posterior for _, words, _, posterior in all_paths(lattice))
        assert sum(r.posterior for slot in network for r in slot if r.word == word) <= expected_count + 1e-9


def test_the_consensus_can_be_better_than_every_path():
    lattice = lattice_of(
        *[
            (0, 1, "a", 0.4),
            (1, 4, "x", 1),
            (0, 2, "b", 0.3),
            (2, 4, "y", 1),
            (0, 3, "b", 0.3),
            (3, 4, "z", 1),
        ]
    )
    assert (best_words(lattice), consensus_words(lattice)) == (["a", "x"], ["b", "x"])
    assert confusion_network(lattice)[0][0] == pytest.approx(("b", 0.6, 0, 2.5))
    assert density(lattice, 2) == 3


def segments_from(passes, window):
    first, last = (timed_consensus(passes[index], window) for index in (0, -1))
    decoding = Decoding(window, "en", first, last, 7.0, passes[-1], len(passes))
    return segments_of(
        decoding, [slot.rivals[0].posterior for slot in decoding.words], Settings(lattices=True), Style()
    )


def test_segments_part_where_the_window_skips_a_pause():
    lattice = lattice_of((0, 1, "one", 0.8), (0, 1, "won", 0.2), (1, 2, NO_WORD, 1), (2, 3, "two", 1))
    earlier = lattice_of((0, 1, "won", 1), (1, 3, "too", 1), (1, 2, NO_WORD, 1e-9), (2, 3, NO_WORD, 1))
    window = Window(np.zeros(48000), 1, (Region(0, 160_000), Region(24_000, 1_600_000)))
    first, second = segments_from([earlier, lattice], window)
    assert (first.text, first.first_pass_text, first.start_s, first.end_s) == ("one", "won", 10, 11)
    assert (second.text, second.first_pass_text, second.start_s, second.end_s) == ("two", "too", 100.5, 101.5)
    assert (first.channel, first.passes, first.snr_db) == (1, 2, 7)
    assert dict(first.alternatives) == pytest.approx({"one": 0.8, "won": 0.2})
    assert dict(first.words[0].alternatives) == pytest.approx({"one": 0.8, "won": 0.2})
    assert first.words[0].confidence < second.words[0].confidence
    assert {arc.word: arc.posterior for arc in second.arcs if arc.word} == pytest.approx({"two": 1})


def test_a_lattice_of_pauses_gives_no_segment():
    lattice, window = lattice_of((0, 1, NO_WORD, 1)), Window(np.zeros(16000))
    assert segments_from([lattice], window) == []


def test_slf_holds_every_arc_and_escapes_words():
    lattice = lattice_of((0, 1, "'em", 0.75), (0, 1, 'a"b', 0.25), (1, 2, NO_WORD, 1))
    text = format_slf(stored_arcs(lattice, Window(np.zeros(32000))), "my talk\n")
    rows = [dict(field.split("=", 1) for field in shlex.split(line)) for line in text.splitlines()]
    assert "UTTERANCE=my\\040talk\\012\n" in text
    assert {"N": "3", "L": "3"} in rows
    assert [row["t"] for row in rows if "I" in row] == ["0.00", "1.00", "2.00"]
    links = [(row["S"], row["E"], row["W"], row["a"], row["p"]) for row in rows if "J" in row]
    assert links == [
        ("0", "1", "'em", "-0.2877", "0.75"),
        ("0", "1", 'a"b', "-1.3863", "0.25"),
        ("1", "2", "!NULL", "0.0000", "1"),
    ]


def test_a_mark_joins_the_word_before_it_and_paths_keep_their_shares():
    arcs = (0, 1, "-", 1), (1, 2, "Pardon", 0.6), (1, 2, "Partons", 0.2), (1, 4, "Pardon.", 0.2)
    joined = with_marks_joined(lattice_of(*arcs, (2, 3, "?", 0.5), (2, 4, "!", 0.5), (3, 4, "»", 1)))
    assert {each.words: each.posterior for each in nbest(joined, 9)} == pytest.approx(
        {
            ("Pardon ? »",): 0.3,
            ("Pardon !",): 0.3,
            ("Partons ? »",): 0.1,
            ("Partons !",): 0.1,
            ("Pardon.",): 0.2,
        }
    )
    assert arc_posteriors(joined).min() > 0.09


def test_a_words_spellings_outvote_silence_together():
    lattice = lattice_of((0, 1, "Okay.", 0.35), (0, 1, "okay,", 0.25), (0, 1, NO_WORD, 0.4))
    (slot,) = timed_consensus(lattice, Window(np.zeros(16000)), word_key)
    assert slot.written == " Okay." and slot.rivals[0].posterior == pytest.approx(0.6)
