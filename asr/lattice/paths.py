"""The best word sequences of a lattice, and how near the truth it comes."""

import math
from bisect import insort
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.posteriors import arc_weights, to_end
from asr.scoring.alignment import ERROR_COST, extend_costs, initial_costs, number_words

_Frontier = dict[int, tuple[float, float]]
"""For the nodes that a word sequence reaches: the score of its best path there, and the log sum of all."""
_START: _Frontier = {0: (0.0, 0.0)}


class Hypothesis(NamedTuple):
    """`score` is that of the best path with these words, scaled; `posterior` sums over all such paths."""

    words: tuple[str, ...]
    score: float
    posterior: float


def best_arcs(lattice: Lattice) -> list[int]:
    """The arcs of the best path, pauses included."""
    onward = arc_weights(lattice) + to_end(lattice, best_only=True)[lattice.targets]
    first_arc = _first_arcs(lattice)
    arcs, node, end = [], 0, lattice.node_count - 1
    while node != end:
        arcs.append(first_arc[node] + int(onward[first_arc[node] : first_arc[node + 1]].argmax()))
        node = lattice.targets[arcs[-1]]
    return arcs


def best_words(lattice: Lattice) -> list[str]:
    return [lattice.words[arc] for arc in best_arcs(lattice) if lattice.words[arc] != NO_WORD]


def nbest(lattice: Lattice, count: int) -> list[Hypothesis]:
    """Exactly the `count` best distinct word sequences, by A* over their prefixes."""
    ahead, total = to_end(lattice, best_only=True).tolist(), to_end(lattice)[0]
    graph, end = _Graph(lattice), lattice.node_count - 1
    # Among equals the longest prefix goes first, or a lattice full of ties would be searched breadth first.
    # An unfinished one has the frontier before its last word, as most are never taken up.
    queue: list[tuple[float, int, tuple[str, ...], bool, _Frontier]] = [(0.0, 0, (), False, _START)]
    found: list[Hypothesis] = []
    while queue and len(found) < count:
        _, depth, words, is_whole, frontier = queue.pop(0)
        if is_whole:
            found.append(Hypothesis(words, frontier[end][0], math.exp(frontier[end][1] - total)))
            continue
        frontier = graph.past_pauses(graph.after(frontier, words[-1]) if words else dict(frontier))
        if end in frontier:
            insort(queue, (-round(frontier[end][0], 6), depth - 1, words, True, frontier))
        # Bounds are exact, so each prefix in the queue has a sequence of that score, and few are needed.
        wanted, bounds = count - len(found), dict[str, float]()
        floor = -queue[wanted - 1][0] - 1e-6 if len(queue) >= wanted else -math.inf
        for node, (best, _) in frontier.items():
            for word, target, weight in graph.leaving[node]:
                if (bound := best + weight + ahead[target]) >= floor and word != NO_WORD:
                    bounds[word] = max(bound, bounds.get(word, bound))
        for word, bound in bounds.items():
            insort(queue, (-round(bound, 6), depth - 1, (*words, word), False, frontier))
        del queue[wanted:]
    return found


def text_posterior(lattice: Lattice, words: Sequence[str]) -> float:
    """The summed posterior of the paths with just these words."""
    graph, end = _Graph(lattice), lattice.node_count - 1
    frontier = graph.past_pauses(dict(_START))
    for word in words:
        frontier = graph.past_pauses(graph.after(frontier, word)) if word != NO_WORD else {}
    return math.exp(frontier[end][1] - to_end(lattice)[0]) if end in frontier else 0.0


def oracle_errors(lattice: Lattice, reference: Sequence[str]) -> int:
    """The fewest word errors of any path."""
    numbers: dict[Hashable, int] = {}
    wanted, words = number_words(reference, numbers), number_words(lattice.words, numbers)
    costs = {0: initial_costs(wanted)}
    for arc, (source, target) in enumerate(
        zip(lattice.sources.tolist(), lattice.targets.tolist(), strict=True)
    ):
        reached = costs[source]
        if lattice.words[arc] != NO_WORD:
            reached = extend_costs(reached, wanted, words[arc : arc + 1])
        costs[target] = np.minimum(costs.get(target, reached), reached)
    return int(costs[lattice.node_count - 1][-1] // ERROR_COST)


def density(lattice: Lattice, reference_words: int) -> float:
    """Word arcs for each word spoken."""
    return (len(lattice.words) - lattice.words.count(NO_WORD)) / max(reference_words, 1)


def _first_arcs(lattice: Lattice) -> list[int]:
    return np.searchsorted(lattice.sources, np.arange(lattice.node_count + 1)).tolist()


class _Graph:
    def __init__(self, lattice: Lattice) -> None:
        arcs = list(zip(lattice.words, lattice.targets.tolist(), arc_weights(lattice).tolist(), strict=True))
        self.leaving = [arcs[first:end] for first, end in pairwise(_first_arcs(lattice))]
        self._pausing = {int(lattice.sources[at]) for at, word in enumerate(lattice.words) if word == NO_WORD}

    def after(self, frontier: _Frontier, word: str) -> _Frontier:
        reached: _Frontier = {}
        for node in frontier:
            self._follow(node, frontier[node], word, reached)
        return reached

    def past_pauses(self, frontier: _Frontier) -> _Frontier:
        """Widens it in place."""
        node = -1
        while self._pausing and (
            later := [each for each in self._pausing.intersection(frontier) if each > node]
        ):
            node = min(later)
            self._follow(node, frontier[node], NO_WORD, frontier)
        return frontier

    def _follow(self, node: int, scores: tuple[float, float], wanted: str, reached: _Frontier) -> None:
        for word, target, weight in self.leaving[node]:
            if word == wanted:
                best, total = scores[0] + weight, scores[1] + weight
                if old := reached.get(target):
                    best, total = max(old[0], best), float(np.logaddexp(old[1], total))
                reached[target] = best, total
