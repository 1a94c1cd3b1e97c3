"""Left-to-right chains that may start at any frame: keyword HMMs, or subsequence DTW against an example."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asr.keywords.odds import Candidates
from asr.support.kernel_cache import cached_njit

STAY, ADVANCE, SKIP = range(3)
_PEAK_REACH = 8


class Link(NamedTuple):
    """A column of the scores, its unit (such as a phone), and the log weight of each move into it."""

    column: int
    unit: int
    moves: tuple[float, float, float]


class Chains(NamedTuple):
    """All links in one row, so that a frame updates them in one vector loop.

    Chain c has its gate at `gates[c]`, and then its links up to the next gate. A gate is open at every frame.
    """

    columns: np.ndarray
    units: np.ndarray
    moves: np.ndarray
    gates: np.ndarray

    @staticmethod
    def of(chains: Sequence[Sequence[Link]]) -> "Chains":
        gate = Link(0, 0, (-np.inf, -np.inf, -np.inf))
        columns, units, weights = zip(*(link for chain in chains for link in (gate, *chain)), strict=True)
        gates = np.cumsum([0, *(len(chain) + 1 for chain in chains)])
        moves = np.array(weights, np.float32).T.copy()
        moves[SKIP, np.r_[gates[:-1] + 1, gates[:-1] + 2].clip(max=len(units) - 1)] = -np.inf
        return Chains(np.array(columns, np.uint32), np.array(units), moves, gates)


class Peaks(NamedTuple):
    """Each peak's chain, its frames, and its scores. The primary score sums the path's frames and moves.

    The secondary scores set its frames against a reference (Rose): summed, and as the mean and the least of
    the units' own means, since one long vowel that fits can hide several phones that do not (Wilpon).
    """

    chain: np.ndarray
    first: np.ndarray
    end: np.ndarray
    primary: np.ndarray
    secondary: np.ndarray
    mean_unit: np.ndarray
    worst_unit: np.ndarray

    def candidates(self, kind: str, chains: Chains, frame_s: float) -> Candidates:
        lengths, links = self.end - self.first, np.diff(chains.gates)[self.chain] - 1
        evidence = {
            "primary": np.arcsinh(self.primary / 20),
            "primary a frame": self.primary / lengths,
            "secondary": np.arcsinh(self.secondary / 20),
            "secondary a frame": self.secondary / lengths,
            "mean unit": self.mean_unit,
            "worst unit": self.worst_unit,
            "links": np.log(np.minimum(links, 45) / 20),
            "pace": np.log(lengths / links),
            "odd pace": np.log(lengths / links) ** 2,
        }
        return Candidates(kind, self.first * frame_s, self.end * frame_s, evidence)


def find_peaks(chains: Chains, scores: np.ndarray, reference: np.ndarray, least: float) -> Peaks:
    """The paths whose primary score is `least` or more, and the highest of those that end nearby."""
    totals, moves = best_paths(chains, scores)
    rows = _trace_peaks(chains, totals, moves, scores, reference, least).reshape(-1, len(Peaks._fields))
    return Peaks(rows[:, 0].astype(int), *rows.T[1:])


@cached_njit(nogil=True)
def best_paths(chains: Chains, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The score of each chain's best path that ends in each frame, and the move into each (frame, link)."""
    size, gates, columns = len(chains.columns), chains.gates, chains.columns
    totals, moves = (
        np.empty((len(gates) - 1, len(scores)), np.float32),
        np.empty((len(scores), size), np.int8),
    )
    padded, moved = np.full(size + 2, -np.inf, np.float32), np.empty(size, np.float32)
    paths = padded[2:]
    for frame in range(len(scores)):
        for chain in range(len(totals)):
            paths[gates[chain]] = 0
        _move(padded, chains.moves[STAY], chains.moves[ADVANCE], chains.moves[SKIP], moved, moves[frame])
        heard = scores[frame]
        for link in range(size):
            paths[link] = moved[link] + heard[columns[link]]
        for chain in range(len(totals)):
            totals[chain, frame] = paths[gates[chain + 1] - 1]
    return totals, moves


@cached_njit(nogil=True)
def _move(
    padded: np.ndarray,
    stay: np.ndarray,
    advance: np.ndarray,
    skip: np.ndarray,
    moved: np.ndarray,
    moves: np.ndarray,
) -> None:
    for link in range(len(moved)):
        stayed, advanced = padded[link + 2] + stay[link], padded[link + 1] + advance[link]
        nearer, skipped = advanced if advanced >= stayed else stayed, padded[link] + skip[link]
        moves[link] = np.int8(SKIP) if skipped > nearer else np.int8(advanced >= stayed)
        moved[link] = skipped if skipped > nearer else nearer


@cached_njit(nogil=True)
def _trace_peaks(
    chains: Chains,
    totals: np.ndarray,
    moves: np.ndarray,
    scores: np.ndarray,
    reference: np.ndarray,
    least: float,
) -> np.ndarray:
    found = [0.0][:0]
    for chain, ending in enumerate(totals):
        gate, last_link = chains.gates[chain], chains.gates[chain + 1] - 1
        for last, total in enumerate(ending):
            if total < least or total < ending[max(0, last - _PEAK_REACH) : last + _PEAK_REACH + 1].max():
                continue
            sums, counts = np.zeros((2, chains.units[last_link] + 1))
            frame, link = last + 1, last_link
            while link > gate:
                frame -= 1
                sums[chains.units[link]] += scores[frame, chains.columns[link]] - reference[frame]
                counts[chains.units[link]] += 1
                link -= moves[frame, link]
            means = sums[counts > 0] / counts[counts > 0]
            found.extend((float(chain), float(frame), last + 1.0, np.float64(total)))
            found.extend((sums.sum(), means.mean(), means.min()))
    return np.array(found)
