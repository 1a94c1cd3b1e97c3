"""A stretch of speech that a recogniser takes at once."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asr.features.dereverberation import dereverberated
from asr.features.mel import FRAME_S, HOP, mel_power
from asr.records import SAMPLE_RATE, Seconds
from asr.support.arrays import Float32, Mask

_FEWEST_FRAMES = 10
_QUIETEST_PEAK = 1.0  # mel power; Whisper's features depend on the level, and it has heard little below this


class Region(NamedTuple):
    """From `offset` on, until the next region, a window holds the source from `source_offset`. In samples."""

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
    regions: tuple[Region, ...] = (Region(0, 0),)
    speech: tuple[tuple[Seconds, Seconds], ...] = ()
    noise: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))
    origin_s: Seconds = 0.0
    speed: float = 1.0
    """The file was read from `origin_s` on, and played this many times as fast."""
    _powers: dict[int, Float32] = field(default_factory=dict, init=False, repr=False)

    @property
    def duration_s(self) -> Seconds:
        return len(self.samples) / SAMPLE_RATE

    @cached_property
    def is_speech(self) -> Mask:
        """For each frame of `mel_power`."""
        is_speech = np.full(max(len(self.samples) // HOP, _FEWEST_FRAMES), not self.speech)
        for start_s, end_s in self.speech:
            is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)] = True
        return is_speech

    @cached_property
    def dry_samples(self) -> Float32:
        """Without the room's late echo."""
        return dereverberated(self.samples)

    def mel_power(self, bins: int = 80) -> Float32:
        """(frames, bins), computed once. A very short window is padded, and a quiet one made louder."""
        if bins not in self._powers:
            lacking = _FEWEST_FRAMES * HOP - len(self.samples)
            power = mel_power(np.pad(self.samples, (0, lacking)) if lacking > 0 else self.samples, bins)
            power *= np.float32(max(1.0, _QUIETEST_PEAK / (float(power.max()) + 1e-20)))
            self._powers[bins] = power
        return self._powers[bins]

    def source_time(self, seconds: Seconds, *, is_end: bool = False) -> Seconds:
        """Where a time in the window lies in the source. Times outside the window go to its edges.

        Where two meet, an end belongs to the region before it, and a start to the region after it.
        """
        sample = min(max(round(seconds * SAMPLE_RATE), 0), len(self.samples))
        search = bisect_left if is_end else bisect_right
        region = self.regions[max(search(self.regions, sample, key=lambda region: region.offset) - 1, 0)]
        return self.origin_s + self.speed * (region.source_offset + sample - region.offset) / SAMPLE_RATE

    def stream_time(self, source_s: Seconds) -> Seconds:
        """A time in the source on the clock of `source_offset`, which is that of the reader's blocks."""
        return (source_s - self.origin_s) / self.speed

    def source_span(self, start_s: Seconds, end_s: Seconds) -> tuple[Seconds, Seconds]:
        """Where a word lies in the source. Across two regions, it stays where more of its speech is."""
        starts_s = [region.offset / SAMPLE_RATE for region in self.regions]
        edges = [start_s, *(each for each in starts_s if start_s < each < end_s), end_s]
        spans = list(pairwise(edges))
        first, last = max(spans[::-1], key=lambda span: self._speech_within(*span)) if spans[1:] else spans[0]
        start = self.source_time(first)
        return start, max(start, self.source_time(last, is_end=True))

    def _speech_within(self, start_s: Seconds, end_s: Seconds) -> Seconds:
        return sum(max(min(end, end_s) - max(start, start_s), 0) for start, end in self.speech)
