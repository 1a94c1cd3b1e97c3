"""A gain on mel powers applied to a waveform, through its short-time spectrum. The phase stays."""

from functools import cache

import numpy as np

from asr.features.mel import HOP, mel_filters
from asr.features.stft import istft, stft
from asr.support.arrays import Float32

_SIZE = 400  # the frames are those of `mel_power`


def filtered(samples: Float32, gain: Float32) -> Float32:
    """`gain` is (frames, bins), and multiplies powers. Its last row holds for any samples after it."""
    spectra = stft(samples, _SIZE, HOP)
    gains = gain[np.minimum(np.arange(len(spectra)), len(gain) - 1)] @ _spread(gain.shape[1])
    return istft(spectra * np.sqrt(gains), HOP, len(samples))


@cache
def _spread(bins: int) -> Float32:
    """(bins, FFT bins): each frequency takes the mean gain of the filters that cover it."""
    weights = mel_filters(bins).T.copy()
    weights[0, 0] = weights[-1, -1] = 1.0
    return weights / weights.sum(axis=0)
