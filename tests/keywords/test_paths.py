"""The kernels against enumeration."""

from itertools import product

import numpy as np
import pytest

from asr.keywords.overlaps import without_overlaps
from asr.keywords.phonetic_paths import PhoneticPattern
from asr.keywords.sounds import GAP_COSTS, phone_ids, pronunciations, swap_costs
from asr.keywords.spelled_paths import spelled_paths
from asr.keywords.word_graph import Arcs, build_graph
from asr.keywords.word_index import WordIndex
from asr.pipeline.spotting.chains import Chains, Link, best_paths, find_peaks


def graph_of(rows):
    """Rows of source, target, word and posterior. Node n lies at n tenths of a second."""
    sources, targets, words, posteriors = zip(*rows, strict=True)
    index = WordIndex()
    sources, targets, numbers = np.array(sources), np.array(targets), index.number(words)
    vocabulary = index.vocabulary(with_sounds=True)
    arcs = Arcs(sources, targets, numbers, sources / 10, targets / 10, np.array(posteriors))
    return build_graph(arcs, vocabulary.size), vocabulary


@pytest.mark.parametrize("seed", range(10))
def test_posteriors_of_a_phrase_sum_to_its_expected_count(seed):
    random, last = np.random.default_rng(seed), 5
    arcs = [
        (s, t, w)
        for s in range(last)
        for t in (s + 1, s + 2)
        if t <= last
        for w in random.choice(["a", "b", ""], 2)
    ]

    def walks(node):
        onward = [(i, target) for i, (source, target, _) in enumerate(arcs) if source == node]
        return [[i, *rest] for i, target in onward for rest in walks(target)] or [[]]

    paths, weights = walks(0), random.uniform(0.5, 1, len(arcs))
    chances = np.array([weights[path].prod() for path in paths])
    chances /= chances.sum()
    posteriors = [chances @ [arc in path for path in paths] for arc in range(len(arcs))]
    expected = chances @ ["".join(arcs[arc][2] for arc in path).count("ab") for path in paths]
    graph, vocabulary = graph_of([(*arc, p) for arc, p in zip(arcs, posteriors, strict=True)])
    assert spelled_paths(graph, vocabulary, ("a", "b"))[:, 2].sum() == pytest.approx(expected, abs=1e-3)


def edit_cost(said, heard):
    if not said or not heard:
        return GAP_COSTS[said + heard].sum()
    return min(
        swap_costs()[said[0], heard[0]] + edit_cost(said[1:], heard[1:]),
        GAP_COSTS[said[0]] + edit_cost(said[1:], heard),
        GAP_COSTS[heard[0]] + edit_cost(said, heard[1:]),
    )


@pytest.mark.parametrize(
    ("term", "heard"), [("marlow", "more low"), ("adobe", "a dough bee"), ("kathryn", "catherine")]
)
def test_a_phonetic_path_costs_the_edit_distance(term, heard):
    words = ["if", *heard.split(), "speaks"]
    graph, vocabulary = graph_of([(i, i + 1, word, 1.0) for i, word in enumerate(words)])
    (said,), (sounded,) = pronunciations((term,), 1), pronunciations(tuple(heard.split()), 1)
    paths = PhoneticPattern((term,), said).paths(graph, vocabulary)
    start_s, end_s, posterior, cost, _ = paths[paths[:, 3].argmin()]
    assert (start_s, end_s, posterior) == (0.1, (len(words) - 1) / 10, 1)
    assert cost == pytest.approx(edit_cost(phone_ids(said), phone_ids(sounded)), abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_chains_find_the_best_path_from_any_start(seed):
    random, moves = np.random.default_rng(seed), (-0.5, -0.1, -1.0)
    scores, columns = random.normal(size=(7, 5)).astype(np.float32), [[2], [0, 3, 1, 4], [4, 2]]
    totals, _ = best_paths(Chains.of([[Link(c, 0, moves) for c in own] for own in columns]), scores)
    for own, found in zip(columns, totals, strict=True):
        expected = np.full(len(scores), -np.inf)
        for steps in (steps for count in range(len(scores)) for steps in product(range(3), repeat=count)):
            if sum(steps) == len(own) - 1:
                visited = np.take(own, np.cumsum([0, *steps]))
                for last in range(len(steps), len(scores)):
                    heard = scores[np.arange(last - len(steps), last + 1), visited].sum()
                    expected[last] = max(expected[last], heard + sum(moves[step] for step in (1, *steps)))
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_peak_has_its_frames_and_scores():
    scores = np.full((40, 2), -5, np.float32)
    scores[10:14, 0], scores[14:16, 1] = 3, 1
    chains = Chains.of([[Link(0, 0, (0, 0, 0)), Link(1, 1, (0, 0, 0))]])
    peaks = find_peaks(chains, scores, np.full(40, 0.5, np.float32), least=0.0)
    assert np.concatenate(peaks).tolist() == [0, 10, 16, 14, 11, 1.5, 0.5]


def test_overlap_removal_keeps_the_best_and_its_neighbours():
    starts, ends, scores = np.array(
        [(1.2, 2, 0.9), (0, 1.3, 0.2), (1, 2, 0.5), (2, 3, 0.1), (1.5, 1.5, 0.3)]
    ).T
    assert without_overlaps(starts, ends, scores).tolist() == [1, 0, 3]
