"""The best word sequences of a lattice, and how near the truth it comes."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.posteriors import arc_weights, to_end
from asr.scoring.alignment import ERROR_COST, extend_costs, initial_costs, number_words

_Frontier = dict[int, tuple[float, float]]
"""For the nodes that a word sequence reaches: the score of its best path there, and the log sum of all."""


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
    extend, end = _Extender(lattice), lattice.node_count - 1
    # Among equals the longest prefix goes first, or a lattice full of ties would be searched breadth first.
    queue: list[tuple[float, int, tuple[str, ...], bool, _Frontier]] = [(0.0, 0, (), False, {0: (0.0, 0.0)})]
    found: list[Hypothesis] = []
    while queue and len(found) < count:
        _, depth, words, is_whole, frontier = heapq.heappop(queue)
        if is_whole:
            found.append(Hypothesis(words, frontier[end][0], math.exp(frontier[end][1] - total)))
            continue
        successors = extend(frontier)
        if end in frontier:
            heapq.heappush(queue, (-round(frontier[end][0], 6), depth - 1, words, True, frontier))
        for word, reached in successors.items():
            bound = max(best + ahead[node] for node, (best, _) in reached.items())
            heapq.heappush(queue, (-round(bound, 6), depth - 1, (*words, word), False, reached))
    return found


def text_posterior(lattice: Lattice, words: Sequence[str]) -> float:
    """The summed posterior of the paths with just these words."""
    extend, end = _Extender(lattice), lattice.node_count - 1
    frontier: _Frontier = {0: (0.0, 0.0)}
    for word in words:
        frontier = extend(frontier).get(word, {})
    extend(frontier)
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


class _Extender:
    def __init__(self, lattice: Lattice) -> None:
        self._first_arc = _first_arcs(lattice)
        self._arcs = list(
            zip(lattice.words, lattice.targets.tolist(), arc_weights(lattice).tolist(), strict=True)
        )

    def __call__(self, frontier: _Frontier) -> dict[str, _Frontier]:
        """Widen `frontier` by what pauses lead to, and return the frontier after each next word."""
        successors: dict[str, _Frontier] = defaultdict(dict)
        pending = sorted(frontier)
        while pending:
            node = heapq.heappop(pending)
            best, total = frontier[node]
            for word, target, weight in self._arcs[self._first_arc[node] : self._first_arc[node + 1]]:
                reached = frontier if word == NO_WORD else successors[word]
                if target in reached:
                    old_best, old_total = reached[target]
                    reached[target] = max(old_best, best + weight), np.logaddexp(old_total, total + weight)
                else:
                    reached[target] = best + weight, total + weight
                    if word == NO_WORD:
                        heapq.heappush(pending, target)
        return successors
