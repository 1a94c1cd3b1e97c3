"""All that the passes found out about one window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asr.denoise.analysis import Analysis
from asr.features.mel import FRAME_S
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.recogniser.excerpt import Excerpt, View
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.support.arrays import Float32

_LEAST_SNR_DB, _MOST_SNR_DB = -20.0, 60.0


class Span(NamedTuple):
    """In seconds of the window. A rough edge lies in running speech, where the cut may maim a word."""

    start_s: Seconds
    end_s: Seconds
    starts_roughly: bool = False
    ends_roughly: bool = False


@dataclass(frozen=True)
class Decoding:
    window: Window
    language: str
    first_pass: Sequence[Slot]
    slots: Sequence[Slot]
    noise: Analysis | float
    """The gain network's analysis of the window, or only the recogniser's own SNR in dB."""
    timed_lattice: Lattice | None = None
    """The one that `slots` are the consensus of, if it has true times."""
    passes: int = 1
    state_fit: Float32 = field(default_factory=lambda: np.zeros(0, np.float32))
    """For each frame, how well the sound fits the first pass's phone states; empty without feedback."""
    redecoded: tuple[tuple[Seconds, Seconds], ...] = ()
    """The spans to which the later passes were confined. Without any, they covered the window."""
    views: tuple[View, ...] = (View(),)
    """The first pass's, with their encodings, until the second pass is over."""
    summary: Float32 | None = None
    """The answer to those views' tap."""

    @property
    def excerpt(self) -> Excerpt:
        return Excerpt(self.window, self.language, self.views)

    def passes_between(self, start_s: Seconds, end_s: Seconds) -> int:
        """How often some of that stretch was decoded."""
        is_touched = any(first < end_s and start_s < last for first, last in self.redecoded)
        return self.passes if is_touched or not self.redecoded else 1

    @property
    def words(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.written]

    def snr_db(self, start_s: Seconds = 0.0, end_s: Seconds = 30.0) -> float:
        if not isinstance(self.noise, Analysis):
            return self.noise
        first = min(round(start_s / FRAME_S), len(self.noise.gain) - 1)
        frames = slice(first, max(round(end_s / FRAME_S), first + 1))
        speech, noise = (
            float(p[frames].sum()) + 1e-20 for p in (self.noise.speech_power, self.noise.noise_power)
        )
        return min(max(10 * math.log10(speech / noise), _LEAST_SNR_DB), _MOST_SNR_DB)
