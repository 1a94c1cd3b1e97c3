"""The gain network, in front of an HMM recogniser.

Noise that jumps or wanders defeats a Gaussian noise model. The network follows it frame by frame, and leaves
a faint, steady rest that the model-based methods do fit.
"""

from typing import NamedTuple

import numpy as np
import soxr

from asr.denoise import GAIN_FILE
from asr.denoise.analysis import analyse
from asr.denoise.onnx_model import MODELS, OnnxModel
from asr.denoise.spectrum import BINS
from asr.features.mel import HOP, RATE, mel_filters, mel_power
from asr.hmm.front_ends.mfcc import Mfcc
from asr.support.arrays import Floats

_GAIN_FLOOR = 0.003
_VARIANCE_PER_NAT = 0.2  # The variance of a band's log power, for each nat that was taken from it.
_MOST_COUNTED_NATS = 3.0
_FIRST_CENTRE = 200  # The sample at 16 kHz on which the first MFCC frame is centred.


class Denoised(NamedTuple):
    power: Floats
    uncertainty: Floats
    """The variances of its cepstra."""


class Denoiser:
    def __init__(self, mfcc: Mfcc) -> None:
        self._mfcc, self._network = mfcc, OnnxModel(MODELS / GAIN_FILE)
        filters = mel_filters(BINS)
        centres_hz = np.linspace(0, RATE / 2, len(filters)) @ filters / filters.sum(axis=0)
        bins_hz = np.fft.rfftfreq(mfcc.fft_size, 1 / mfcc.sample_rate)
        self._to_bins = np.array([np.interp(bins_hz, centres_hz, row) for row in np.eye(BINS)], np.float32)

    def clean(self, samples: Floats, power: Floats) -> Denoised:
        """`power` is the front end's spectrum of `samples`, with two frames or more."""
        wide = soxr.resample(samples.astype(np.float32), self._mfcc.sample_rate, RATE)
        skipped, offset = divmod(_FIRST_CENTRE, HOP)
        gain = analyse(self._network, mel_power(wide[offset:])).gain
        gain = np.take(gain, skipped + np.arange(len(power)), axis=0, mode="clip")
        cleaned = power * np.maximum(gain @ self._to_bins, _GAIN_FLOOR)
        taken = self._mfcc.log_mel_of_power(power) - self._mfcc.log_mel_of_power(cleaned)
        return Denoised(cleaned, _VARIANCE_PER_NAT * taken.clip(0, _MOST_COUNTED_NATS) @ self._mfcc.dct.T**2)
