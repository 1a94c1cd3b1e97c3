"""A stretch of speech that a recogniser takes at once."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.records import Seconds


class Piece(NamedTuple):
    """From `offset` on, until the next piece, a window holds the source from `source_offset`. In samples."""

    offset: int
    source_offset: int


@dataclass(frozen=True, eq=False)
class Window:
    """Up to 30 s of one channel at 16 kHz, with long pauses left out.

    `speech` holds the spans, in window seconds, where speech was detected. `noise` holds a few seconds
    of the nearest audio without speech, and may be empty. `Window(samples)` wraps a whole clip.
    """

    samples: np.ndarray
    channel: int = 0
    pieces: tuple[Piece, ...] = (Piece(0, 0),)
    speech: tuple[tuple[Seconds, Seconds], ...] = ()
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def duration_s(self) -> Seconds:
        return len(self.samples) / SAMPLE_RATE

    def source_time(self, seconds: Seconds, *, is_end: bool = False) -> Seconds:
        """Where a time in the window lies in the source. Times outside the window go to its edges.

        On a joint, an end belongs to the piece before it, and a start to the piece after it.
        """
        sample = min(max(round(seconds * SAMPLE_RATE), 0), len(self.samples))
        search = bisect_left if is_end else bisect_right
        piece = self.pieces[max(search(self.pieces, sample, key=lambda piece: piece.offset) - 1, 0)]
        return (piece.source_offset + sample - piece.offset) / SAMPLE_RATE

    def source_span(self, start_s: Seconds, end_s: Seconds) -> tuple[Seconds, Seconds]:
        """Where a word lies in the source. Across a joint, it stays on the side with more of its speech."""
        joints = [piece.offset / SAMPLE_RATE for piece in self.pieces]
        edges = [start_s, *(joint for joint in joints if start_s < joint < end_s), end_s]
        first, last = max(reversed(list(pairwise(edges))), key=lambda span: self._speech_within(*span))
        start = self.source_time(first)
        return start, max(start, self.source_time(last, is_end=True))

    def _speech_within(self, start_s: Seconds, end_s: Seconds) -> Seconds:
        return sum(max(min(end, end_s) - max(start, start_s), 0) for start, end in self.speech)
