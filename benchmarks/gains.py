"""The distance of enhanced mel powers from clean ones."""

import numpy as np

from asr.support.arrays import Float32

_FLOOR = 1e-3  # of the mean power of speech


def distortion_db(power: Float32, clean: Float32) -> float:
    """The root mean square difference of the two in decibels, down to 30 dB below the mean of speech."""
    floor = _FLOOR * clean.mean()
    return float(np.sqrt(np.mean((10 * np.log10((power + floor) / (clean + floor))) ** 2)))
