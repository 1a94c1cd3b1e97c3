"""A word graph without its times and posteriors, cut into cells of a few words each.

No arc leads from one cell into another, and no two cells overlap in time. A path that crosses a whole cell
has at least `CELL_WORDS` words, and at least `CELL_PHONES` phones if all of those have a sound.
"""

from typing import NamedTuple

import numpy as np

from asr.keywords.word_graph import Arcs, Transcribed
from asr.keywords.word_index import NOTHING, Vocabulary
from asr.support.kernel_cache import cached_njit

CELL_WORDS, CELL_PHONES = 4, 16
FULL_CONFIDENCE = 255
_LONGEST_STEP_S = 255  # A longer gap parts two cells no better.
_NO_PATH = 1 << 30


class Sketch(NamedTuple):
    """All are whole numbers. The first three have an entry an arc, and the others an entry a cell."""

    words: np.ndarray
    steps: np.ndarray
    """From the source of the arc before to this one's."""
    lengths: np.ndarray
    """From source to target."""
    first_arcs: np.ndarray
    """One more than there are cells, as `clock` has."""
    clock: np.ndarray
    """The second in which the cell starts, with long gaps shortened."""
    first_words: np.ndarray
    end_words: np.ndarray
    """The range of the transcript that the cell overlaps, with what lies between it and the cell before."""
    least_there: np.ndarray
    """The lowest confidence in that range, of `FULL_CONFIDENCE`."""
    strange_words: np.ndarray
    """1 if the range has a word that the dictionary lacks."""

    @property
    def cell_count(self) -> int:
        return len(self.first_words)


def make_sketch(arcs: Arcs, transcribed: Transcribed, vocabulary: Vocabulary) -> Sketch:
    """`arcs` are in order of their sources, and each leads to a higher node."""
    weights = np.diff(vocabulary.phones.first).clip(max=CELL_PHONES // CELL_WORDS)
    weights[weights == 0] = CELL_PHONES // CELL_WORDS
    weights[NOTHING] = 0
    earliest_s = np.minimum.accumulate(np.minimum(arcs.starts_s, arcs.ends_s)[::-1])[::-1].copy()
    latest_s = np.maximum.accumulate(np.maximum(arcs.starts_s, arcs.ends_s))
    first_arcs = _cut_cells(arcs.sources, arcs.targets, weights[arcs.words], earliest_s, latest_s)
    starts_s, ends_s = earliest_s[first_arcs[:-1]], latest_s[first_arcs[1:] - 1]
    edges = transcribed.starts_s, transcribed.ends_s
    end_words = np.maximum(*(each.searchsorted(ends_s, "right") for each in edges))
    first_words = np.minimum(
        np.minimum(*(each.searchsorted(starts_s) for each in edges)), np.r_[0, end_words[:-1]]
    )
    seconds = np.diff(np.floor(np.r_[starts_s, ends_s[-1]])).clip(max=_LONGEST_STEP_S).astype(np.int64)
    confidences, is_usual = transcribed.confidences, vocabulary.in_dictionary[transcribed.words]
    there = _least_in(confidences, first_words, end_words)
    return Sketch(
        arcs.words,
        np.diff(arcs.sources, prepend=arcs.sources[0]),
        arcs.targets - arcs.sources,
        first_arcs,
        np.r_[0, np.cumsum(seconds)],
        first_words,
        end_words,
        (there.clip(0, 1) * FULL_CONFIDENCE).astype(np.uint8),
        (_least_in(is_usual.astype(float), first_words, end_words) < 1).astype(np.uint8),
    )


def widened(cells: np.ndarray, by: int, count: int) -> np.ndarray:
    """The numbers under `count` that lie within `by` of one of `cells`, which ascend."""
    return covered(cells - by, cells + by + 1, count)


@cached_njit(nogil=True)
def covered(firsts: np.ndarray, ends: np.ndarray, count: int) -> np.ndarray:
    """The numbers under `count` in any of the ranges, whose starts ascend."""
    numbers, size, reached = np.empty(count, np.int64), 0, 0
    for index in range(len(firsts)):
        for number in range(max(firsts[index], reached), min(ends[index], count)):
            numbers[size] = number
            size += 1
        reached = max(reached, ends[index])
    return numbers[:size].copy()


@cached_njit(nogil=True)
def _cut_cells(
    sources: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    earliest_s: np.ndarray,
    latest_s: np.ndarray,
) -> np.ndarray:
    """Each cell's first arc, and the number of arcs."""
    lightest = np.full(targets.max() + 1, _NO_PATH)  # Of the paths from the start of the cell to each node.
    lightest[sources[0]] = 0
    firsts, furthest = [0], targets[0]
    for arc in range(len(sources)):
        source, target = sources[arc], targets[arc]
        is_sealed = source >= furthest and earliest_s[firsts[-1]] < latest_s[arc - 1] <= earliest_s[arc]
        if is_sealed and lightest[source] >= CELL_PHONES:
            firsts.append(arc)
            lightest[source] = 0
        lightest[target] = min(lightest[target], lightest[source] + weights[arc])
        furthest = max(furthest, target)
    firsts.append(len(sources))
    return np.array(firsts)


@cached_njit(nogil=True)
def _least_in(values: np.ndarray, firsts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """1 for a range that is empty."""
    lowest = np.ones(len(firsts))
    for index in range(len(firsts)):
        for place in range(max(firsts[index], 0), min(ends[index], len(values))):
            lowest[index] = min(lowest[index], values[place])
    return lowest
