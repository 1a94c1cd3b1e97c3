"""Decision trees that tie triphone states (Young, Odell and Woodland 1994).

The questions come from clustering the phones by their sound, so any language and unit set will do.
"""

import heapq
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from asr.hmm.training.corpus import Shard
from asr.hmm.training.statistics import mean_and_variance, variance_floor
from asr.states.mixtures import quadratic_terms
from asr.states.tying import NO_STATE, PLACES, SILENCE, Tying
from asr.support.arrays import Float64, Indices, Mask

_LEAST_LEAF_FRAMES = 100
_PHONE, _PLACE, _LEFT, _RIGHT, _STEP = range(5)
_UTTERANCES_PER_MERGE = 100


@dataclass(frozen=True, eq=False)
class ContextStatistics:
    """Sums of (1, x, x²) for each distinct row of `Utterance.contexts`. They add up with `+`."""

    contexts: NDArray[np.int16]
    moments: Float64

    @classmethod
    def pooled(cls, contexts: list[NDArray[np.int16]], moments: list[np.ndarray]) -> "ContextStatistics":
        rows = np.concatenate(contexts)
        keys = np.ravel_multi_index(tuple(rows.T), rows.max(axis=0, initial=0) + 1)
        _, examples, groups = np.unique(keys, return_index=True, return_inverse=True)
        return cls(rows[examples], sum_by(groups, np.concatenate(moments), len(examples)))

    def __add__(self, other: "ContextStatistics") -> "ContextStatistics":
        return self.pooled([self.contexts, other.contexts], [self.moments, other.moments])


def context_statistics(shard: Shard) -> ContextStatistics:
    width = 1 + 2 * shard[0].features.shape[1]
    total = ContextStatistics(np.zeros((0, 5), np.int16), np.zeros((0, width)))
    for start in range(0, len(shard), _UTTERANCES_PER_MERGE):
        contexts, moments = [total.contexts], list[np.ndarray]([total.moments])
        for utterance in shard[start : start + _UTTERANCES_PER_MERGE]:
            if utterance.contexts is not None:
                contexts.append(utterance.contexts)
                moments.append(quadratic_terms(utterance.features))
        total = ContextStatistics.pooled(contexts, moments)
    return total


def sum_by(groups: NDArray[np.integer], rows: np.ndarray, group_count: int) -> Float64:
    """The sum of the rows in each group."""
    return (
        csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (group_count, len(groups))) @ rows
    )


class _Split(NamedTuple):
    """The contexts whose `column` holds one of the values marked in `members` go one way."""

    gain: float
    column: int
    members: Mask


@dataclass(eq=False)
class _Node:
    rows: NDArray[np.intp]
    split: _Split | None = None
    children: tuple["_Node", ...] = ()


def tie_states(monophones: Tying, statistics: ContextStatistics, state_count: int) -> Tying:
    """Grow one tree for each state of `monophones`, best split first, up to `state_count` leaves."""
    grower = _Grower(statistics, len(monophones.phones))
    root_of_row = monophones.full_table[tuple(statistics.contexts.T)]
    roots = [_Node(np.flatnonzero(root_of_row == state)) for state in range(monophones.state_count)]
    speech = [root for root, phone in zip(roots, monophones.state_phones, strict=True) if phone != SILENCE]
    grower.grow(speech, state_count - len(roots))
    table = np.full(monophones.full_table.shape, NO_STATE, np.int32)
    next_state = 0
    for root, (phone, step) in zip(roots, np.argwhere(monophones.table[:, 0, 0, 0] != NO_STATE), strict=True):
        states = table[phone, ..., step]
        next_state = _number_leaves(root, np.ones(states.shape, bool), states, next_state)
    return Tying(monophones.phones, table)


def _number_leaves(node: _Node, region: Mask, states: Indices, state: int) -> int:
    """Fill `region` of `states`, which is (place, left, right), from `state` on. Return the next state."""
    if node.split is None or not node.children:
        states[region] = state
        return state + 1
    shape = [-1 if column == node.split.column else 1 for column in (_PLACE, _LEFT, _RIGHT)]
    members = node.split.members.reshape(shape)
    state = _number_leaves(node.children[0], region & members, states, state)
    return _number_leaves(node.children[1], region & ~members, states, state)


class _Grower:
    def __init__(self, statistics: ContextStatistics, phone_count: int) -> None:
        self._contexts, self._moments = statistics.contexts, statistics.moments
        self._floor = variance_floor(statistics.moments)
        steps = self._contexts[:, _STEP]
        by_step = [
            sum_by(self._contexts[steps == step, _PHONE], self._moments[steps == step], phone_count)
            for step in np.unique(steps)
        ]
        phone_sets = np.unique(np.concatenate([self._cluster(moments) for moments in by_step]), axis=0)
        place_sets = np.array(
            [np.isin(PLACES, chosen) for size in (1, 2) for chosen in combinations(PLACES, size)]
        )
        self._questions = {_PLACE: place_sets, _LEFT: phone_sets, _RIGHT: phone_sets}

    def grow(self, roots: list[_Node], split_count: int) -> None:
        nodes: list[_Node] = []
        queue: list[tuple[float, int, _Split]] = []
        fresh = roots
        for _ in range(split_count):
            for node in fresh:
                if split := self._best_split(node.rows):
                    heapq.heappush(queue, (-split.gain, len(nodes), split))
                    nodes.append(node)
            if not queue:
                return
            _, index, split = heapq.heappop(queue)
            node = nodes[index]
            answers = split.members[self._contexts[node.rows, split.column]]
            fresh = [_Node(node.rows[answers]), _Node(node.rows[~answers])]
            node.split, node.children = split, tuple(fresh)

    def _best_split(self, rows: NDArray[np.intp]) -> _Split | None:
        moments = self._moments[rows]
        whole = moments.sum(axis=0)
        splits = []
        for column, questions in self._questions.items():
            yes = questions @ sum_by(self._contexts[rows, column], moments, questions.shape[1])
            gains = (
                self._log_likelihood(yes) + self._log_likelihood(whole - yes) - self._log_likelihood(whole)
            )
            gains[np.minimum(yes[:, 0], whole[0] - yes[:, 0]) < _LEAST_LEAF_FRAMES] = 0
            splits.append(_Split(gains.max(), column, questions[gains.argmax()]))
        best = max(splits, key=lambda split: split.gain)
        return best if best.gain > 0 else None

    def _cluster(self, moments: Float64) -> Mask:
        """Every set that arises as the two most alike are merged, over and over, from single phones."""
        sets = list(np.eye(len(moments), dtype=bool))
        unmerged = sets.copy()
        while len(unmerged) > 2:
            pooled = np.array(unmerged) @ moments
            alone = self._log_likelihood(pooled)
            losses = alone[:, None] + alone - self._log_likelihood(pooled[:, None] + pooled)
            losses[np.tril_indices(len(pooled))] = np.inf
            first, second = divmod(int(losses.argmin()), len(pooled))
            sets.append(unmerged.pop(second) | unmerged.pop(first))
            unmerged.append(sets[-1])
        return np.array(sets)

    def _log_likelihood(self, moments: Float64) -> Float64:
        """Of the frames under their own Gaussian, less a constant for each frame."""
        variances = np.maximum(mean_and_variance(moments)[1], self._floor)
        return -0.5 * moments[..., 0] * np.log(variances).sum(axis=-1)
