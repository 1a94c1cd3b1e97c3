"""The graph of HMM states that alignment walks, and its expansion from a graph of phones."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from asr.states.tying import SILENCE, Tying
from asr.support.arrays import Float64, Indices

NO_LABEL = -1
ANY_TIME = (0, np.iinfo(np.int32).max)


@dataclass(frozen=True, eq=False)
class StateGraph:
    """Every node emits and may repeat. Weights are log probabilities, on top of the states' own transitions.

    Node n's arcs are `first_arc[n]` up to `first_arc[n + 1]`. The other arrays have one row a node:
    `initial` and `final` are -inf where no path starts or ends; `spans` holds the first frame that the node
    may emit and the first that it may not; `frames_to_end` the fewest frames that must follow it;
    `positions` its (phone, place in the word, step in the phone); `labels` its word, or NO_LABEL in a pause.
    """

    states: Indices
    first_arc: Indices
    targets: Indices
    weights: Float64
    initial: Float64
    final: Float64
    spans: Indices
    frames_to_end: Float64
    positions: Indices
    labels: Indices


class PhoneNode(NamedTuple):
    phone: int
    place: int
    label: int = NO_LABEL
    span: tuple[int, int] = ANY_TIME


class _Copy(NamedTuple):
    """The states of a phone in one context. A context of None stands for any."""

    left: int | None
    right: int | None
    first: int
    last: int


@dataclass
class PhoneGraph:
    """Phones as nodes. `initial` and `final` give the weights of the nodes where paths start and end."""

    nodes: list[PhoneNode] = field(default_factory=list)
    arcs: list[tuple[int, int, float]] = field(default_factory=list)
    initial: dict[int, float] = field(default_factory=dict)
    final: dict[int, float] = field(default_factory=dict)

    def add(self, node: PhoneNode) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def expand(self, tying: Tying) -> StateGraph:
        """Copy each phone's states once for each pair of neighbours, across words too."""
        rows: list[tuple[int, ...]] = []
        arcs: list[tuple[int, int, float]] = []
        copies: list[list[_Copy]] = []
        for node, contexts in zip(self.nodes, self._contexts(tying), strict=True):
            copies.append([])
            for left, right in contexts:
                first = len(rows)
                states = tying.states(node.phone, node.place, left or SILENCE, right or SILENCE)
                for step, state in enumerate(states):
                    rows.append((state, node.phone, node.place, step, node.label, *node.span))
                arcs += [(source, source + 1, 0.0) for source in range(first, len(rows) - 1)]
                copies[-1].append(_Copy(left, right, first, len(rows) - 1))
        for source, target, weight in self.arcs:
            exits = [copy.last for copy in copies[source] if copy.right in (None, self.nodes[target].phone)]
            entries = [copy.first for copy in copies[target] if copy.left in (None, self.nodes[source].phone)]
            arcs += [(last, first, weight) for last in exits for first in entries]
        initial, final = np.full((2, len(rows)), -np.inf)
        for index, weight in self.initial.items():
            initial[[copy.first for copy in copies[index] if copy.left in (None, SILENCE)]] = weight
        for index, weight in self.final.items():
            final[[copy.last for copy in copies[index] if copy.right in (None, SILENCE)]] = weight
        return _pack(np.array(rows, np.int32), np.array(sorted(arcs)), initial, final)

    def _contexts(self, tying: Tying) -> list[list[tuple[int | None, int | None]]]:
        lefts = defaultdict(set, {index: {SILENCE} for index in self.initial})
        rights = defaultdict(set, {index: {SILENCE} for index in self.final})
        for source, target, _ in self.arcs:
            lefts[target].add(self.nodes[source].phone)
            rights[source].add(self.nodes[target].phone)
        return [
            [(left, right) for left in lefts[index] for right in rights[index]]
            if tying.has_context and node.phone != SILENCE
            else [(None, None)]
            for index, node in enumerate(self.nodes)
        ]


def _pack(
    rows: Indices,
    arcs: Float64,
    initial: Float64,
    final: Float64,
) -> StateGraph:
    sources, targets = np.ascontiguousarray(arcs[:, :2].T, np.int32)
    reverse = csr_array((np.ones(len(arcs)), (targets, sources)), shape=(len(rows), len(rows)))
    return StateGraph(
        states=rows[:, 0].copy(),
        first_arc=np.searchsorted(sources, np.arange(len(rows) + 1)).astype(np.int32),
        targets=targets,
        weights=arcs[:, 2].copy(),
        initial=initial,
        final=final,
        spans=rows[:, 5:].copy(),
        frames_to_end=dijkstra(
            reverse, indices=np.flatnonzero(final > -np.inf), unweighted=True, min_only=True
        ),
        positions=rows[:, 1:4].copy(),
        labels=rows[:, 4].copy(),
    )
