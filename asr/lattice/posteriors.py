"""Forward-backward on a lattice: posteriors of arcs and words, and pruning."""

import numba
import numpy as np
from numpy.typing import NDArray

from asr.lattice.lattice import Lattice


def arc_weights(lattice: Lattice) -> NDArray[np.float64]:
    """Each arc's scaled log score."""
    return lattice.scale * (lattice.acoustic + lattice.language)


def from_start(lattice: Lattice, *, best_only: bool = False) -> NDArray[np.float64]:
    """For each node, the log sum over the paths that reach it, or the best one's score."""
    return sweep(lattice.sources, lattice.targets, arc_weights(lattice), 0, lattice.node_count, best_only)


def to_end(lattice: Lattice, *, best_only: bool = False) -> NDArray[np.float64]:
    """As `from_start`, over the paths that lead from each node to the end."""
    backwards = (
        np.flip(column).copy() for column in (lattice.targets, lattice.sources, arc_weights(lattice))
    )
    return sweep(*backwards, lattice.node_count - 1, lattice.node_count, best_only)


def arc_posteriors(lattice: Lattice) -> NDArray[np.float64]:
    return np.exp(_through_arcs(lattice, best_only=False))


def word_posteriors(lattice: Lattice, frame_s: float = 0.01) -> dict[str, NDArray[np.float64]]:
    """For each word, the probability that it is being spoken at each frame."""
    starts, ends = (np.rint(times / frame_s).astype(int) for times in (lattice.starts_s, lattice.ends_s))
    frames = {word: np.zeros(ends.max()) for word in set(lattice.words)}
    for word, start, end, posterior in zip(lattice.words, starts, ends, arc_posteriors(lattice), strict=True):
        frames[word][start:end] += posterior
    return frames


def prune(lattice: Lattice, least_ratio: float) -> Lattice:
    """Keep exactly the arcs on some path that is at least `least_ratio` times as likely as the best."""
    kept = np.flatnonzero(_through_arcs(lattice, best_only=True) >= np.log(least_ratio) - 1e-6)
    sources, targets = renumber(lattice.sources[kept], lattice.targets[kept])
    columns = (lattice.starts_s, lattice.ends_s, lattice.acoustic, lattice.language)
    starts_s, ends_s, acoustic, language = (column[kept] for column in columns)
    words = tuple(lattice.words[arc] for arc in kept)
    return Lattice(sources, targets, words, starts_s, ends_s, acoustic, language, lattice.scale)


def renumber(sources: NDArray[np.integer], targets: NDArray[np.integer]) -> NDArray[np.int32]:
    """The sources and targets with the nodes numbered from 0 without gaps, in the same order."""
    return (
        np.unique(np.concatenate([sources, targets]), return_inverse=True)[1].astype(np.int32).reshape(2, -1)
    )


@numba.njit(cache=True)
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


def _through_arcs(lattice: Lattice, *, best_only: bool) -> NDArray[np.float64]:
    forward, backward = from_start(lattice, best_only=best_only), to_end(lattice, best_only=best_only)
    return forward[lattice.sources] + arc_weights(lattice) + backward[lattice.targets] - backward[0]
