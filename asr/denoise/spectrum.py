"""Mel powers in a form that depends on neither the level nor the channel of a recording."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from asr.features.mel import mel_filters
from asr.support.arrays import Float32

BINS = 80
FLOOR = 1e-6  # of the mean power; about where Whisper clamps its input
LOG_SCALE = 3.0  # brings log powers to about unit variance
_QUANTILES = (0.1, 0.5, 0.9)
_SUMMARY_STRIDE = 3
SUMMARY_SIZE = BINS * (1 + len(_QUANTILES))


def mean_level(power: Float32) -> float:
    """The mean power, or 1 for digital silence, so that it can always divide."""
    return float(power.mean(dtype=np.float64)) or 1.0


@cache
def band_overlaps(bins: int) -> Float32:
    """(BINS, bins): carries a gain over to another number of mel bins, such as large-v3's 128."""
    overlaps = mel_filters(BINS).T @ mel_filters(bins)
    return overlaps / overlaps.sum(axis=0)


@dataclass(frozen=True)
class Spectrum:
    level: float  # the mean power
    logs: Float32  # (frames, bins): log(power / level + FLOOR)
    centre: Float32  # (bins,): the mean of `logs` over time
    summary: Float32  # (SUMMARY_SIZE,): how each bin is distributed over the whole window

    @classmethod
    def of(cls, power: Float32) -> "Spectrum":
        level = mean_level(power)
        logs = np.log(power / np.float32(level) + np.float32(FLOOR))
        sample = logs[::_SUMMARY_STRIDE]
        # Digital silence says nothing about the noise.
        audible = sample.max(axis=1) > np.log(2 * FLOOR)
        ranked = np.sort(sample[audible].T if audible.any() else sample.T)
        centre = ranked.mean(axis=1)
        spread = [ranked[:, int(quantile * ranked.shape[1])] - centre for quantile in _QUANTILES]
        return cls(level, logs, centre, np.concatenate([centre / 2 + 1, *spread]) / np.float32(2))

    def standardise(self, logs: Float32) -> Float32:
        """Scale log powers, relative to `level`, for a network."""
        return (logs - self.centre) / np.float32(LOG_SCALE)

    def restore(self, standardised: Float32) -> Float32:
        """The inverse of `standardise`."""
        return standardised * np.float32(LOG_SCALE) + self.centre
