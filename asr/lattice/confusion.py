"""Confusion networks, by the minimum Bayes risk recursion of Xu, Povey, Mangu and Zhu (2011).

The lattice is aligned to a hypothesis that has an empty slot around each word. Each slot then takes its
likeliest word, which cannot raise the expected edit distance, until nothing changes.
"""

from typing import NamedTuple

import numpy as np

from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import best_words
from asr.lattice.posteriors import arc_weights, from_start
from asr.support.kernel_cache import cached_njit

_EMPTY = 0
_MOST_ROUNDS = 10
# Makes a word fill an empty slot sooner than go unaligned at the same cost.
_TIE_BREAK = 1e-5
_MATCH, _INSERT, _DELETE = range(3)


class Rival(NamedTuple):
    """A candidate for a slot. Times are means over its arcs, and mean nothing for NO_WORD."""

    word: str
    posterior: float
    start_s: float
    end_s: float


def confusion_network(lattice: Lattice, least_posterior: float = 1e-3) -> list[list[Rival]]:
    """Slots in order, each with its rivals from the likeliest down. Their first words are the consensus."""
    vocabulary = list(dict.fromkeys((NO_WORD, *lattice.words)))
    ids = {word: index for index, word in enumerate(vocabulary)}
    words = np.array([ids[word] for word in lattice.words], np.int64)
    forward = from_start(lattice)
    shares = np.exp(forward[lattice.sources] + arc_weights(lattice) - forward[lattice.targets])
    values = np.column_stack([np.ones(len(words)), lattice.starts_s, lattice.ends_s])
    hypothesis = np.array([ids[word] for word in best_words(lattice)], np.int64)
    for _ in range(_MOST_ROUNDS):
        slots = np.full(2 * len(hypothesis) + 1, _EMPTY)
        slots[1::2] = hypothesis
        moves = _align(lattice.sources, lattice.targets, words, shares, slots, lattice.node_count)
        sums = np.zeros((len(slots), len(vocabulary), 3))
        _collect(lattice.sources, lattice.targets, words, shares, moves, values, lattice.node_count, sums)
        sums[:, _EMPTY, 0] = 1 - sums[:, _EMPTY + 1 :, 0].sum(axis=1)
        winners = sums[:, :, 0].argmax(axis=1)
        if np.array_equal(winners, slots):
            break
        hypothesis = winners[winners != _EMPTY]
    network = [_rivals(slot, vocabulary, least_posterior) for slot in sums]
    return [rivals for rivals in network if any(rival.word != NO_WORD for rival in rivals)]


def consensus_words(lattice: Lattice) -> list[str]:
    return [best.word for best, *_ in confusion_network(lattice) if best.word != NO_WORD]


def _rivals(slot: np.ndarray, vocabulary: list[str], least_posterior: float) -> list[Rival]:
    rivals = []
    for word in np.flatnonzero(slot[:, 0] > least_posterior):
        posterior, start, end = slot[word].tolist()
        rivals.append(Rival(vocabulary[word], min(posterior, 1.0), start / posterior, end / posterior))
    return sorted(rivals, key=lambda rival: -rival.posterior)


@cached_njit()
def _align(
    sources: np.ndarray,
    targets: np.ndarray,
    words: np.ndarray,
    shares: np.ndarray,
    slots: np.ndarray,
    size: int,
) -> np.ndarray:
    """For each arc and number of slots used up, the edit that is cheapest on average over the paths to it."""
    distances = np.zeros((size, len(slots) + 1))
    for used in range(1, len(slots) + 1):
        distances[0, used] = distances[0, used - 1] + (slots[used - 1] != _EMPTY)
    moves = np.full((len(words), len(slots) + 1), _INSERT, np.int8)
    for arc in range(len(words)):
        source, target = sources[arc], targets[arc]
        insertion = 0.0 if words[arc] == _EMPTY else 1 + _TIE_BREAK
        distance = distances[source, 0] + insertion
        distances[target, 0] += shares[arc] * distance
        for used in range(1, len(slots) + 1):
            match = distances[source, used - 1] + (words[arc] != slots[used - 1])
            insert = distances[source, used] + insertion
            delete = distance + (slots[used - 1] != _EMPTY)
            distance = min(match, insert, delete)
            moves[arc, used] = _MATCH if match == distance else _INSERT if insert == distance else _DELETE
            distances[target, used] += shares[arc] * distance
    return moves


@cached_njit()
def _collect(
    sources: np.ndarray,
    targets: np.ndarray,
    words: np.ndarray,
    shares: np.ndarray,
    moves: np.ndarray,
    values: np.ndarray,
    size: int,
    sums: np.ndarray,
) -> None:
    """Send the posterior mass back along the edits, and add each arc's `values` to the slots it fills."""
    masses = np.zeros((size, moves.shape[1]))
    masses[-1, -1] = 1.0
    for arc in range(len(words) - 1, -1, -1):
        mass = 0.0
        for used in range(moves.shape[1] - 1, -1, -1):
            mass += shares[arc] * masses[targets[arc], used]
            if moves[arc, used] == _MATCH:
                masses[sources[arc], used - 1] += mass
                for column in range(values.shape[1]):
                    sums[used - 1, words[arc], column] += mass * values[arc, column]
            elif moves[arc, used] == _INSERT:
                masses[sources[arc], used] += mass
            if moves[arc, used] != _DELETE:
                mass = 0.0
