"""One pass over a batch of excerpts: search, consensus, alignment, and a retry of skipped speech."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from asr.audio import SAMPLE_RATE
from asr.features.mel import FRAME_S
from asr.language.text import separator, word_key
from asr.lattice.consensus import Slot, consensus, mean_log_probability
from asr.lattice.lattice import Lattice
from asr.lattice.posteriors import excerpt as part_of
from asr.recogniser.interface import Excerpt, Recogniser
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.support.timing import timed

_SKIPPED_S = 1.5
_RETRIES = 2
_LEAST_RETRY_LOG_PROBABILITY = -1.0


class WordDecoder:
    def __init__(self, recogniser: Recogniser, beam: int, stages: Counter[str]) -> None:
        self.recogniser, self.beam, self._stages = recogniser, beam, stages

    def words(
        self, excerpts: Sequence[Excerpt], lattices: Sequence[Lattice], retries: int = _RETRIES
    ) -> list[list[Slot]]:
        """Each lattice's aligned consensus. Speech that a skip, early stop or loop left bare is retried."""
        found = [self._aligned(*pair) for pair in zip(excerpts, lattices, strict=True)]
        traits = self.recogniser.traits
        if traits.is_frame_synchronous or not retries:
            return found
        gaps = [(index, gap) for index, each in enumerate(excerpts) for gap in _skipped(each, found[index])]
        for first in range(0, len(gaps), traits.batch_size):
            batch = gaps[first : first + traits.batch_size]
            cuts = [excerpts[index].cut(*gap) for index, gap in batch]
            retried = self.words(cuts, self.recogniser.search(cuts, self.beam), retries - 1)
            for (index, (start_s, _)), slots in zip(batch, retried, strict=True):
                if mean_log_probability(slots) > _LEAST_RETRY_LOG_PROBABILITY:
                    together = [*found[index], *(slot.shifted(start_s) for slot in slots)]
                    found[index] = sorted(together, key=lambda slot: slot.start_s)
        return found

    def _aligned(self, excerpt: Excerpt, lattice: Lattice) -> list[Slot]:
        with timed(self._stages, "lattice"):
            traits = self.recogniser.traits
            if traits.is_frame_synchronous:
                is_styled = traits.pools_views and not traits.writes_plainly
                slots = timed_consensus(lattice, excerpt.window, word_key if is_styled else str)
            else:
                slots = with_outvoted_numerals(consensus(lattice), separator(excerpt.language))
        return self.recogniser.align(excerpt, slots) if any(slot.written for slot in slots) else []


def with_outvoted_numerals(slots: Sequence[Slot], space: str) -> list[Slot]:
    """Write a number that most paths hold, though its spellings split their votes and lose to no word.

    "$1250" and "1,250 dollars" are not even rivals for one place, so neighbouring places count together.
    """

    def is_numeral(text: str) -> bool:
        return any(map(str.isdigit, text))

    mended = list(slots)
    for first in range(len(mended)):
        pair = mended[first : first + 2]
        near = mended[max(first - 1, 0) : first + 3]
        if all(slot.written for slot in pair) or any(is_numeral(slot.written) for slot in near):
            continue
        numerals = [
            (rival.posterior, place, rival)
            for place, slot in enumerate(pair, first)
            for rival in slot.rivals
            if is_numeral(rival.text)
        ]
        if sum(posterior for posterior, _, _ in numerals) > 0.5:
            _, place, best = max(numerals)
            others = (rival for rival in mended[place].rivals if rival is not best)
            mended[place] = replace(mended[place], written=space + best.text, rivals=(best, *others))
    return mended


def piece_spans(window: Window) -> list[tuple[Seconds, Seconds]]:
    """The stretches of a window between the long pauses that were cut from it."""
    return list(pairwise([-math.inf, *(piece.offset / SAMPLE_RATE for piece in window.pieces[1:]), math.inf]))


def timed_consensus(lattice: Lattice, window: Window, key: Callable[[str], str] = str) -> list[Slot]:
    """Piece by piece, as no word spans a long pause. Spellings with the same `key` are one word."""
    slots = []
    for piece, span in enumerate(piece_spans(window)):
        earliest_s = 0.0
        for slot in consensus(part_of(lattice, *span), key):
            # The mean times of neighbouring words can overlap a little.
            start_s, end_s = max(slot.start_s, earliest_s), max(slot.end_s, earliest_s)
            written = slot.written and f" {slot.written}"
            slots.append(replace(slot, written=written, start_s=start_s, end_s=end_s, piece=piece))
            earliest_s = end_s if written else earliest_s
    return slots


def _skipped(excerpt: Excerpt, slots: Sequence[Slot]) -> list[tuple[Seconds, Seconds]]:
    """The stretches between words that hold speech. An excerpt without any word is tried in halves."""
    words = [slot for slot in slots if slot.written]
    edges = [time for slot in words for time in (slot.start_s, slot.end_s)] or [excerpt.duration_s / 2] * 2
    edges = [0.0, *edges, excerpt.duration_s]
    return [
        (start_s, end_s)
        for start_s, end_s in zip(edges[::2], edges[1::2], strict=True)
        if excerpt.is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)].sum() * FRAME_S >= _SKIPPED_S
    ]
