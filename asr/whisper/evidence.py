"""All that the passes found out about one window."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from asr.denoise.analysis import Analysis
from asr.features.mel import FRAME_S
from asr.records import Seconds
from asr.support.arrays import Float32
from asr.whisper.listener import Slot

_SNR_RANGE_DB = (-20.0, 60.0)


@dataclass(frozen=True)
class Hearing:
    language: str
    power: Float32
    """The mel powers that `analysis` is of."""
    analysis: Analysis
    first_pass: Sequence[Slot]
    slots: Sequence[Slot]
    passes: int = 1
    state_fit: Float32 = field(default_factory=lambda: np.zeros(0, np.float32))
    """For each frame, how well the sound fits the first pass's phone states; empty without feedback."""

    @property
    def words(self) -> list[Slot]:
        return [slot for slot in self.slots if slot.written]

    @property
    def doubt(self) -> float:
        """The error rate that the lattice expects. It is uncalibrated, so a calibrator changes no text."""
        return sum(1 - slot.rivals[0].posterior for slot in self.slots) / max(len(self.words), 1)

    def snr_db(self, start_s: Seconds = 0.0, end_s: Seconds = 30.0) -> float:
        first = min(round(start_s / FRAME_S), len(self.power) - 1)
        frames = slice(first, max(round(end_s / FRAME_S), first + 1))
        speech, noise = (
            float(p[frames].sum()) + 1e-20 for p in (self.analysis.speech_power, self.analysis.noise_power)
        )
        return float(np.clip(10 * np.log10(speech / noise), *_SNR_RANGE_DB))
