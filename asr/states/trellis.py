"""Viterbi and forward-backward over a state graph, both pruned by a beam.

A token is a node that is alive at a frame. Nodes too far from the end to reach it in time never get one,
so however narrow the beam, a path is found if there is one (unless the nodes are tied to spans of time).
"""

from typing import NamedTuple

import numpy as np

from asr.states.graph import StateGraph
from asr.support.arrays import Float32, Float64, Indices
from asr.support.kernel_cache import cached_njit

# Forward probabilities are plain numbers scaled to 1 at each frame; this keeps them from underflowing.
_WIDEST_BEAM = 500.0
_LEAST_POSTERIOR = 1e-7


class NoPathError(ValueError):
    """No path through the graph fits the frames: there are usually too few of them."""


class BestPath(NamedTuple):
    """Each frame's graph node and state."""

    nodes: Indices
    states: Indices
    log_likelihood: float


class StatePosteriors(NamedTuple):
    """One entry for each frame and likely graph node. `stays` is the part of a weight that repeats it."""

    frames: Indices
    nodes: Indices
    states: Indices
    weights: Float64
    stays: Float64
    log_likelihood: float

    def dense(self, state_count: int) -> Float32:
        """P(state | all frames) as (frames, states)."""
        table = np.zeros((self.frames[-1] + 1, state_count), np.float32)
        np.add.at(table, (self.frames, self.states), self.weights.astype(np.float32))
        return table


class _Nodes(NamedTuple):
    """A graph as the kernels take it. A node's first arc is its loop; `end` is its first frame too late."""

    states: Indices
    first_arc: Indices
    targets: Indices
    start: Indices
    end: Indices


def viterbi(graph: StateGraph, scores: Float32, stay: Float64, *, beam: float = np.inf) -> BestPath:
    """The likeliest path. `stay` is each state's probability of lasting another frame."""
    nodes, weights, final = _prepare(graph, scores, stay)
    path, total = _viterbi(
        nodes, weights, graph.initial, final, np.ascontiguousarray(scores, np.float32), beam
    )
    if total == -np.inf:
        raise NoPathError(f"no path through the graph fits {len(scores)} frames")
    return BestPath(path, graph.states[path], total)


def forward_backward(
    graph: StateGraph, scores: Float32, stay: Float64, *, scale: float = 1.0, beam: float = np.inf
) -> StatePosteriors:
    """Posteriors over all paths. `scale` multiplies `scores` alone, and `beam` applies after it."""
    nodes, weights, final = _prepare(graph, scores, stay)
    weights = np.exp(weights)
    scaled = np.ascontiguousarray(scores * scale, np.float32)
    floor = np.exp(-min(beam, _WIDEST_BEAM))
    offsets, tokens, alphas, inflows, total = _forward(nodes, weights, np.exp(graph.initial), scaled, floor)
    if total == -np.inf:
        raise NoPathError(f"no path through the graph fits {len(scores)} frames")
    last = slice(offsets[-2], offsets[-1])
    ending = alphas[last] * np.exp(final[tokens[last]])
    posteriors, stays = _backward(nodes, weights, offsets, tokens, alphas, inflows, ending / ending.sum())
    kept = np.flatnonzero(posteriors > _LEAST_POSTERIOR)
    frames = (np.searchsorted(offsets, kept, side="right") - 1).astype(np.int32)
    total += np.log(ending.sum())
    return StatePosteriors(
        frames, tokens[kept], graph.states[tokens[kept]], posteriors[kept], stays[kept], total
    )


def _prepare(graph: StateGraph, scores: Float32, stay: Float64) -> tuple[_Nodes, Float64, Float64]:
    """Join the states' transitions to the graph, and return it with its arc weights and final weights."""
    if scores.ndim != 2 or scores.shape[1] != len(stay):
        raise ValueError(f"expected scores of shape (frames, {len(stay)}), got {scores.shape}")
    if not len(scores):
        raise NoPathError("there are no frames")
    numbers = np.arange(len(graph.states) + 1, dtype=np.int32)
    leave = np.log1p(-stay[graph.states])
    weights = graph.weights + np.repeat(leave, np.diff(graph.first_arc))
    nodes = _Nodes(
        graph.states,
        graph.first_arc + numbers,
        np.insert(graph.targets, graph.first_arc[:-1], numbers[:-1]),
        graph.spans[:, 0].copy(),
        np.clip(len(scores) - graph.frames_to_end, 0, graph.spans[:, 1]).astype(np.int32),
    )
    return nodes, np.insert(weights, graph.first_arc[:-1], np.log(stay[graph.states])), graph.final + leave


@cached_njit()
def _doubled(array: np.ndarray) -> np.ndarray:
    return np.concatenate((array, array))


@cached_njit()
def _viterbi(
    nodes: _Nodes, weights: np.ndarray, initial: np.ndarray, final: np.ndarray, scores: Float32, beam: float
) -> tuple[np.ndarray, float]:
    size = len(nodes.states)
    tokens, parents = np.empty(size, np.int32), np.empty(size, np.int32)
    reached, best_parent = np.arange(size), np.zeros(size, np.int32)
    entering, alive = initial.copy(), np.empty(size)
    path = np.zeros(len(scores), np.int32)
    reached_count, first, used = size, 0, 0
    for frame in range(len(scores)):
        if used + size > len(tokens):
            tokens, parents = _doubled(tokens), _doubled(parents)
        best = -np.inf
        for node in reached[:reached_count]:
            in_time = nodes.start[node] <= frame < nodes.end[node]
            entering[node] += scores[frame, nodes.states[node]] if in_time else -np.inf
            best = max(best, entering[node])
        if best == -np.inf:
            return path, best
        first = used
        for node in reached[:reached_count]:
            if entering[node] > best - beam:
                tokens[used], parents[used], alive[used - first] = node, best_parent[node], entering[node]
                used += 1
            entering[node] = -np.inf
        reached_count = 0
        for token in range(first, used):
            for arc in range(nodes.first_arc[tokens[token]], nodes.first_arc[tokens[token] + 1]):
                target, score = nodes.targets[arc], alive[token - first] + weights[arc]
                if score > entering[target]:
                    if entering[target] == -np.inf:
                        reached[reached_count] = target
                        reached_count += 1
                    entering[target], best_parent[target] = score, token
    token, total = first, -np.inf
    for last in range(first, used):
        if alive[last - first] + final[tokens[last]] > total:
            token, total = last, alive[last - first] + final[tokens[last]]
    for frame in range(len(scores) - 1, -1, -1):
        path[frame], token = tokens[token], parents[token]
    return path, total


@cached_njit()
def _forward(
    nodes: _Nodes, weights: np.ndarray, initial: np.ndarray, scores: Float32, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Each frame's first token; each token's node and probability after and before emitting; the scale."""
    size = len(nodes.states)
    offsets = np.zeros(len(scores) + 1, np.int64)
    tokens, alphas, inflows = np.empty(size, np.int32), np.empty(size), np.empty(size)
    reached, entering, emitted = np.arange(size), initial.copy(), np.empty(size)
    reached_count, used, log_scale = size, 0, 0.0
    for frame in range(len(scores)):
        if used + size > len(tokens):
            tokens, alphas, inflows = _doubled(tokens), _doubled(alphas), _doubled(inflows)
        top, peak = -np.inf, 0.0
        for node in reached[:reached_count]:
            possible = entering[node] > 0 and nodes.start[node] <= frame < nodes.end[node]
            emitted[node] = scores[frame, nodes.states[node]] if possible else -np.inf
            top = max(top, emitted[node])
        if top == -np.inf:
            return offsets, tokens, alphas, inflows, top
        for node in reached[:reached_count]:
            emitted[node] = entering[node] * np.exp(emitted[node] - top)
            peak = max(peak, emitted[node])
        log_scale += top + np.log(peak)
        for node in reached[:reached_count]:
            if emitted[node] > peak * floor:
                tokens[used], alphas[used], inflows[used] = node, emitted[node] / peak, entering[node]
                used += 1
            entering[node] = 0.0
        offsets[frame + 1], reached_count = used, 0
        for token in range(offsets[frame], used):
            for arc in range(nodes.first_arc[tokens[token]], nodes.first_arc[tokens[token] + 1]):
                target, flow = nodes.targets[arc], alphas[token] * weights[arc]
                if entering[target] == 0 and flow > 0:
                    reached[reached_count] = target
                    reached_count += 1
                entering[target] += flow
    return offsets, tokens, alphas, inflows, log_scale


@cached_njit()
def _backward(
    nodes: _Nodes,
    weights: np.ndarray,
    offsets: np.ndarray,
    tokens: np.ndarray,
    alphas: np.ndarray,
    inflows: np.ndarray,
    ending: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Share each token's posterior among its predecessors, in proportion to what flowed in from them."""
    posteriors, stays = np.zeros(offsets[-1]), np.zeros(offsets[-1])
    for index in range(len(ending)):
        posteriors[offsets[-2] + index] = ending[index]
    per_inflow = np.zeros(len(nodes.states))
    for frame in range(len(offsets) - 3, -1, -1):
        for later in range(offsets[frame + 1], offsets[frame + 2]):
            per_inflow[tokens[later]] = posteriors[later] / inflows[later]
        for token in range(offsets[frame], offsets[frame + 1]):
            node = tokens[token]
            stays[token] = alphas[token] * weights[nodes.first_arc[node]] * per_inflow[node]
            for arc in range(nodes.first_arc[node], nodes.first_arc[node + 1]):
                posteriors[token] += alphas[token] * weights[arc] * per_inflow[nodes.targets[arc]]
        for later in range(offsets[frame + 1], offsets[frame + 2]):
            per_inflow[tokens[later]] = 0.0
    return posteriors, stays
