"""The kernel of the time-synchronous beam search.

A token is the best path into a network node for one language model history. Paths with different histories
meet only where a word ends, and there every one of them is kept as an arc: that makes the lattice.

The kernels allocate nothing, so they are compiled without reference counting, which would dominate the time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.hmm.lookahead import Lookahead, best_ahead
from asr.hmm.network import JUNCTION, PAUSE, START_NODE, UNDECIDED, WORD, Network
from asr.language.ngram import Trie, find_ngram
from asr.support.arrays import Float32, Float64, Indices
from asr.support.kernel_cache import cached_njit

TOKEN = np.dtype(
    [("score", np.float64), ("language", np.float32)]
    + [(name, np.int32) for name in ("node", "history", "word", "origin", "slot")]
)
"""`language` is what the current word adds to `score`, or the look-ahead while the word is UNDECIDED.
`origin` is the boundary where that word began, and `slot` the token's place in the hash table."""
BOUNDARY = np.dtype(
    [("score", np.float64)] + [(name, np.int32) for name in ("frame", "node", "history")], align=True
)
"""A lattice node."""
ARC = np.dtype(
    [("score", np.float64), ("language", np.float32)]
    + [(name, np.int32) for name in ("source", "target", "word")]
)
MEMO = np.dtype([("history", np.int32), ("ahead", np.int32), ("bound", np.float32)])

_HISTOGRAM_BINS = 256
_ROOM_PER_ACTIVE = 8
_ARCS_PER_FRAME = 4096
_MEMO_SIZE = 1 << 16
_COUNTERS = np.dtype(
    [(name, np.int64) for name in ("frame", "old", "new", "ends", "boundaries", "arcs", "arc_limit")]
    + [(name, np.float64) for name in ("best", "width", "threshold", "end_threshold")]
)

_kernel = cached_njit(nogil=True, _nrt=False)
_inline = cached_njit(inline="always", _nrt=False)


class Space(NamedTuple):
    """What is searched, and how widely. Beams and penalties are in the unit of the scores."""

    network: Network
    trie: Trie
    lookahead: Lookahead
    log_stay: Float64
    log_leave: Float64
    lm_weight: float
    word_penalty: float
    pause_penalty: float
    beam: float
    word_beam: float
    max_active: int


class _Work(NamedTuple):
    tokens: np.ndarray
    """The tokens of even and of odd frames."""
    token_slots: Indices
    ends: np.ndarray
    """The tokens that reached a junction in this frame."""
    end_slots: Indices
    stack: np.ndarray
    memo: np.ndarray
    histogram: NDArray[np.int64]
    boundaries: np.ndarray
    arcs: np.ndarray
    counters: np.ndarray


def beam_search(space: Space, start_history: int, scores: Float32) -> tuple[np.ndarray, np.ndarray]:
    """Every word BOUNDARY reached, and every ARC between them, both in order of time."""
    room = 1 << (_ROOM_PER_ACTIVE * space.max_active).bit_length()
    # Only the pages of these arrays that get written take up memory.
    arc_room = _ARCS_PER_FRAME * (len(scores) + 1)
    work = _Work(
        tokens=np.zeros((2, room), TOKEN),
        token_slots=np.zeros(2 * room, np.int32),
        ends=np.zeros(_ARCS_PER_FRAME, TOKEN),
        end_slots=np.zeros(2 * _ARCS_PER_FRAME, np.int32),
        stack=np.empty(len(space.network.targets) + 1, TOKEN),
        memo=np.full(_MEMO_SIZE, -1, MEMO),
        histogram=np.zeros(_HISTOGRAM_BINS, np.int64),
        boundaries=np.empty(arc_room, BOUNDARY),
        arcs=np.empty(arc_room, ARC),
        counters=np.zeros(1, _COUNTERS),
    )
    work.ends[0] = (0.0, 0.0, START_NODE, start_history, UNDECIDED, 0, 0)
    work.counters["ends"] = 1
    _search(space, work, np.ascontiguousarray(scores, np.float32))
    return work.boundaries[: work.counters["boundaries"][0]], work.arcs[: work.counters["arcs"][0]]


@_kernel
def _search(space: Space, work: _Work, scores: Float32) -> None:
    now = work.counters[0]
    now.width = space.beam
    for frame in range(len(scores) + 1):
        now.frame, now.old, now.new, now.arc_limit = frame, now.new, 0, now.arcs + _ARCS_PER_FRAME
        _set_thresholds(space, work, scores)
        for index in range(now.old):
            token = work.tokens[(frame + 1) & 1, index]
            if token.score >= now.threshold:
                _advance(space, work, scores, token)
        for index in range(now.ends):
            token, boundary = work.ends[index], work.boundaries[now.boundaries + index]
            boundary.score, boundary.frame = token.score, frame
            boundary.node, boundary.history = token.node, token.history
            token.language, token.origin = 0.0, now.boundaries + index
            _leave(space, work, scores, token, token.score)
        now.boundaries, now.ends = now.boundaries + now.ends, 0


@_kernel
def _set_thresholds(space: Space, work: _Work, scores: Float32) -> None:
    """Narrow the beam to about `max_active` tokens, and seed the new frame's best score."""
    now, old = work.counters[0], work.tokens[(work.counters[0].frame + 1) & 1]
    best, now.best = now.best, -np.inf
    if now.old > space.max_active:
        now.width = space.beam * _bins_to_keep(space, work, best) / _HISTOGRAM_BINS
    else:
        now.width = space.beam
    now.threshold = best - now.width
    # After the last frame any word may end, so that a path is found even if the audio stops abruptly.
    now.end_threshold = best - min(now.width, space.word_beam) if now.frame < len(scores) else -np.inf
    for index in range(now.old if now.frame < len(scores) else 0):
        if old[index].score == best:
            state = space.network.nodes[old[index].node].state
            now.best = best + space.log_stay[state] + scores[now.frame, state]


@_kernel
def _bins_to_keep(space: Space, work: _Work, best: float) -> int:
    now = work.counters[0]
    for index in range(_HISTOGRAM_BINS):
        work.histogram[index] = 0
    for index in range(now.old):
        lag = (best - work.tokens[(now.frame + 1) & 1, index].score) / space.beam
        if lag < 1:
            work.histogram[int(lag * _HISTOGRAM_BINS)] += 1
    kept = 0
    for index in range(_HISTOGRAM_BINS):
        kept += work.histogram[index]
        if kept >= space.max_active:
            return index + 1
    return _HISTOGRAM_BINS


@_inline
def _advance(space: Space, work: _Work, scores: Float32, token: np.record) -> None:
    state = space.network.nodes[token.node].state
    if work.counters[0].frame < len(scores):
        staying = token.score + space.log_stay[state]
        _emit(work, scores, token, token.node, state, token.word, staying, token.language)
    _leave(space, work, scores, token, token.score + space.log_leave[state])


@_inline
def _leave(space: Space, work: _Work, scores: Float32, token: np.record, score: float) -> None:
    """Follow the edges out of the token's node, through nodes that take no time, to states and junctions."""
    now, nodes = work.counters[0], space.network.nodes
    work.stack[0] = token
    work.stack[0].score, depth = score, 1
    while depth:
        depth -= 1
        path = work.stack[depth]
        source, base, old_language, old_word = nodes[path.node], path.score, path.language, path.word
        for edge in range(source.first_edge, source.end_edge):
            target = space.network.targets[edge]
            node, language, word = nodes[target], old_language, old_word
            if node.state >= 0 and not _worth_entering(work, scores, node.state, base):
                continue
            if node.state == WORD:
                word, language = node.word, _word_score(space, token.history, node.word)
            elif word == UNDECIDED and node.ahead != source.ahead:
                language = _bound(space, work, token.history, node.ahead)
            moved = base + (np.float64(language) - np.float64(old_language))
            if word == PAUSE and node.state == WORD:
                moved -= space.pause_penalty
            if node.state >= 0:
                _emit(work, scores, token, target, node.state, word, moved, language)
            elif node.state <= JUNCTION:
                _end_word(space, work, token, target, moved)
            elif moved >= now.threshold:
                step = work.stack[depth]
                step.node, step.score, step.language, step.word = target, moved, language, word
                depth += 1


@_inline
def _worth_entering(work: _Work, scores: Float32, state: int, score: float) -> bool:
    """Look-ahead only lowers a score, so a path that fails without it spares the look-up."""
    now = work.counters[0]
    return now.frame < len(scores) and score + scores[now.frame, state] >= now.best - now.width


@_inline
def _emit(
    work: _Work,
    scores: Float32,
    token: np.record,
    node: int,
    state: int,
    word: int,
    score: float,
    language: float,
) -> None:
    """Let a path that continues `token` emit this frame in `node`, unless a better one is there."""
    now = work.counters[0]
    total = score + scores[now.frame, state]
    if total >= now.best - now.width and now.new < work.tokens.shape[1]:
        tokens = work.tokens[now.frame & 1]
        index = _find_or_add(tokens, work.token_slots, now.new, node, token.history, word)
        now.new = max(now.new, index + 1)
        if total > tokens[index].score:
            tokens[index].score, tokens[index].language, tokens[index].origin = total, language, token.origin
            now.best = max(now.best, total)


@_inline
def _end_word(space: Space, work: _Work, token: np.record, junction: int, score: float) -> None:
    now = work.counters[0]
    if score >= now.end_threshold and now.arcs < now.arc_limit:
        history = token.history
        if token.word != PAUSE:
            history = space.trie.states[find_ngram(space.trie, history, token.word)[1]]
        index = _find_or_add(work.ends, work.end_slots, now.ends, junction, history, UNDECIDED)
        now.ends = max(now.ends, index + 1)
        work.ends[index].score = max(work.ends[index].score, score)
        arc = work.arcs[now.arcs]
        arc.source, arc.target, arc.word = token.origin, now.boundaries + index, token.word
        arc.score, arc.language = score - work.boundaries[token.origin].score, token.language
        now.arcs += 1


@_inline
def _find_or_add(
    tokens: np.ndarray, slots: np.ndarray, count: int, node: int, history: int, word: int
) -> int:
    """A slot is taken only if its token points back at it, so the table never needs clearing."""
    slot = _hash(node + 7919 * word, history) & (len(slots) - 1)
    while slots[slot] < count and tokens[slots[slot]].slot == slot:
        token = tokens[slots[slot]]
        if token.node == node and token.history == history and token.word == word:
            return slots[slot]
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot], token = count, tokens[count]
    token.node, token.history, token.word, token.slot, token.score = node, history, word, slot, -np.inf
    return count


@_inline
def _word_score(space: Space, history: int, word: int) -> np.float32:
    if word == PAUSE:
        return np.float32(0)
    return np.float32(space.lm_weight * find_ngram(space.trie, history, word)[0] - space.word_penalty)


@_inline
def _bound(space: Space, work: _Work, history: int, ahead: int) -> np.float32:
    memo = work.memo[_hash(ahead, history) & (_MEMO_SIZE - 1)]
    if memo.history != history or memo.ahead != ahead:
        first, end = space.network.ranges[ahead, 0], space.network.ranges[ahead, 1]
        memo.history, memo.ahead = history, ahead
        memo.bound = (
            space.lm_weight * best_ahead(space.lookahead, space.trie, history, first, end)
            - space.word_penalty
        )
    return memo.bound


@_inline
def _hash(first: int, second: int) -> int:
    return (first * 0x1E3779B97F4A7C15 + second * 0x42B2AE3D27D4EB4F) >> 32
