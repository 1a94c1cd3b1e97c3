"""Forward-backward on a lattice: posteriors of arcs and words, and pruning."""

import numpy as np
from numpy.typing import NDArray

from asr.lattice.lattice import NO_WORD, Lattice
from asr.support.arrays import Float64, Indices
from asr.support.kernel_cache import cached_njit


def arc_weights(lattice: Lattice) -> Float64:
    """Each arc's scaled log score."""
    return lattice.scale * (lattice.acoustic + lattice.language)


def from_start(lattice: Lattice, *, best_only: bool = False) -> Float64:
    """For each node, the log sum over the paths that reach it, or the best one's score."""
    return sweep(lattice.sources, lattice.targets, arc_weights(lattice), 0, lattice.node_count, best_only)


def to_end(lattice: Lattice, *, best_only: bool = False) -> Float64:
    """As `from_start`, over the paths that lead from each node to the end."""
    return sweep_back(lattice.sources, lattice.targets, arc_weights(lattice), lattice.node_count, best_only)


def arc_posteriors(lattice: Lattice) -> Float64:
    return np.exp(_through_arcs(lattice, best_only=False))


def word_posteriors(lattice: Lattice, frame_s: float = 0.01) -> dict[str, Float64]:
    """For each word, the probability that it is being spoken at each frame."""
    starts, ends = (np.rint(times / frame_s).astype(int) for times in (lattice.starts_s, lattice.ends_s))
    frames = {word: np.zeros(ends.max()) for word in set(lattice.words)}
    for word, start, end, posterior in zip(lattice.words, starts, ends, arc_posteriors(lattice), strict=True):
        frames[word][start:end] += posterior
    return frames


def prune(lattice: Lattice, least_ratio: float) -> Lattice:
    """Keep exactly the arcs on some path that is at least `least_ratio` times as likely as the best."""
    kept = np.flatnonzero(_through_arcs(lattice, best_only=True) >= np.log(least_ratio) - 1e-6)
    return select(lattice, kept)


def excerpt(lattice: Lattice, start_s: float, end_s: float) -> Lattice:
    """The arcs whose middle lies within a span of time, with their posteriors unchanged.

    Arcs without a word lead in and out, and carry the scores of all that comes before and after.
    """
    middles = (lattice.starts_s + lattice.ends_s) / 2
    before, after = middles < start_s, middles >= end_s
    inside = np.flatnonzero(~before & ~after)
    if len(inside) == len(middles):
        return lattice
    weights, end = arc_weights(lattice), lattice.node_count - 1
    entering, entries = _border(lattice.sources, lattice.targets, weights, before, 0, end)
    sources, targets = lattice.targets[::-1].copy(), lattice.sources[::-1].copy()
    leaving, exits = _border(sources, targets, weights[::-1].copy(), after[::-1].copy(), end, 0)
    times_s = np.zeros(end + 1)
    times_s[lattice.targets], times_s[lattice.sources] = lattice.ends_s, lattice.starts_s

    def joined(at_entries: np.ndarray, column: np.ndarray, at_exits: np.ndarray) -> np.ndarray:
        return np.concatenate([at_entries, column[inside], at_exits])

    first_s, last_s = np.full(len(entries), times_s[entries].min()), np.full(len(exits), times_s[exits].max())
    sources, targets = renumber(
        joined(np.full(len(entries), -1), lattice.sources, exits),
        joined(entries, lattice.targets, np.full(len(exits), end + 1)),
    )
    unsorted = Lattice(
        sources=sources,
        targets=targets,
        words=(NO_WORD,) * len(entries) + _words_of(lattice, inside) + (NO_WORD,) * len(exits),
        starts_s=joined(first_s, lattice.starts_s, times_s[exits]),
        ends_s=joined(times_s[entries], lattice.ends_s, last_s),
        acoustic=joined(entering[entries] / lattice.scale, lattice.acoustic, leaving[exits] / lattice.scale),
        language=joined(np.zeros(len(entries)), lattice.language, np.zeros(len(exits))),
        scale=lattice.scale,
    )
    return select(unsorted, np.argsort(sources, kind="stable"))


def select(lattice: Lattice, arcs: NDArray[np.integer]) -> Lattice:
    """The given arcs in the given order, with the nodes that they touch."""
    sources, targets = renumber(lattice.sources[arcs], lattice.targets[arcs])
    columns = (lattice.starts_s, lattice.ends_s, lattice.acoustic, lattice.language)
    starts_s, ends_s, acoustic, language = (column[arcs] for column in columns)
    words = _words_of(lattice, arcs)
    return Lattice(sources, targets, words, starts_s, ends_s, acoustic, language, lattice.scale)


def renumber(sources: NDArray[np.integer], targets: NDArray[np.integer]) -> Indices:
    """The sources and targets with the nodes numbered from 0 without gaps, in the same order."""
    return _ranks(np.concatenate([sources, targets], dtype=np.int64)).reshape(2, -1)


@cached_njit()
def _ranks(values: np.ndarray) -> Indices:
    least, most = (values.min(), values.max()) if len(values) else (0, 0)
    ranks = np.zeros(most - least + 1, np.int32)
    for value in values:
        ranks[value - least] = 1
    return (np.cumsum(ranks) - 1).astype(np.int32)[values - least]


@cached_njit()
def sweep(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, origin: int, size: int, best_only: bool
) -> np.ndarray:
    """Spread log scores from `origin`. All arcs into a node must be listed before any out of it."""
    scores = np.full(size, -np.inf)
    scores[origin] = 0.0
    for arc in range(len(sources)):
        score, target = scores[sources[arc]] + weights[arc], targets[arc]
        scores[target] = max(scores[target], score) if best_only else np.logaddexp(scores[target], score)
    return scores


def sweep_back(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, size: int, best_only: bool
) -> np.ndarray:
    """`sweep` from the last node, against the arcs."""
    return sweep(targets[::-1].copy(), sources[::-1].copy(), weights[::-1].copy(), size - 1, size, best_only)


@cached_njit()
def _border(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, is_outer: np.ndarray, origin: int, far: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's log sum over the paths that enter it by an outer arc, and the nodes where those end."""
    size, count = max(origin, far) + 1, np.flatnonzero(is_outer)[-1] + 1 if is_outer.any() else 0
    reached = sweep(sources[:count], targets[:count], weights[:count], origin, size, False)
    scores, goes_on = np.full(size, -np.inf), np.zeros(size, np.bool_)
    scores[origin], goes_on[far] = 0.0, True
    for arc in range(len(sources)):
        if is_outer[arc]:
            scores[targets[arc]] = np.logaddexp(scores[targets[arc]], reached[sources[arc]] + weights[arc])
        else:
            goes_on[sources[arc]] = True
    return scores, np.flatnonzero(goes_on & (scores > -np.inf))


def _words_of(lattice: Lattice, arcs: NDArray[np.integer]) -> tuple[str, ...]:
    return tuple(map(lattice.words.__getitem__, arcs.tolist()))


def _through_arcs(lattice: Lattice, *, best_only: bool) -> Float64:
    forward, backward = from_start(lattice, best_only=best_only), to_end(lattice, best_only=best_only)
    return forward[lattice.sources] + arc_weights(lattice) + backward[lattice.targets] - backward[0]
