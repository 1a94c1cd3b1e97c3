"""Cepstra of an all-pole model: of the spectrum (LPC), or of an auditory spectrum (PLP and RASTA-PLP).

PLP follows Hermansky (1990), and RASTA Hermansky and Morgan (1994).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray

from asr.hmm.front_ends.mfcc import Mfcc, cepstral_warp
from asr.support.arrays import Float32, Float64

_CEPSTRA = 13
_PLP_ORDER = 12
_WARP_POINTS = (np.arange(64) + 0.5) / 64
_BARK_BREAK_HZ = 600
_RASTA_SLOPE = (0.2, 0.1, 0.0, -0.1, -0.2)
_RASTA_POLE = 0.94


def levinson(correlations: Float64) -> tuple[Float64, Float64]:
    """For each row of lags 0 to p: the a of the predictor x[t] = a[0] x[t-1] + ..., and its error power."""
    predictors, errors = np.zeros_like(correlations[:, 1:]), correlations[:, 0].copy()
    for order in range(predictors.shape[1]):
        known = predictors[:, :order]
        reflections = (correlations[:, order + 1] - np.sum(known * correlations[:, order:0:-1], 1)) / errors
        known -= reflections[:, None] * known[:, ::-1]
        predictors[:, order] = reflections
        errors *= 1 - reflections**2
    return predictors, errors


def all_pole_cepstra(power: Float64, order: int) -> Float32:
    """From spectra that run from 0 to half the sample rate. c0 is scaled as in an orthonormal DCT."""
    predictors, errors = levinson(scipy.fft.irfft(power)[:, : order + 1])
    cepstra = np.zeros((len(power), _CEPSTRA))
    cepstra[:, 0] = np.log(errors) / np.sqrt(2)
    for index in range(1, _CEPSTRA):
        lags = np.arange(1, index)
        earlier = cepstra[:, lags] * predictors[:, index - 1 - lags]
        cepstra[:, index] = predictors[:, index - 1] + earlier @ lags / index
    return cepstra.astype(np.float32)


@dataclass(frozen=True)
class Lpcc:
    name: ClassVar[str] = "lpcc"
    sample_rate: int = 16000

    def statics(self, samples: NDArray[np.floating]) -> Float32:
        framing = Mfcc(self.sample_rate)
        power = framing.power_spectrum(samples).astype(np.float64) + framing.power_floor
        # Two poles for the formant in each kilohertz, and four for the glottis and the lips.
        return all_pole_cepstra(power, self.sample_rate // 1000 + 4)

    def warp(self, factor: float) -> Float32:
        return cepstral_warp(_WARP_POINTS * self.sample_rate / 2, self.sample_rate, _CEPSTRA, factor)


@dataclass(frozen=True)
class Plp:
    name: ClassVar[str] = "plp"
    sample_rate: int = 16000

    def statics(self, samples: NDArray[np.floating]) -> Float32:
        power = self._framing.power_spectrum(samples) + self._framing.power_floor
        loudness = np.cbrt(self._filter_in_time(power @ self._masking.T) * self._equal_loudness)
        # The outermost bands reach past the spectrum, so they copy their neighbours.
        return all_pole_cepstra(np.pad(loudness, ((0, 0), (1, 1)), "edge"), _PLP_ORDER)

    def warp(self, factor: float) -> Float32:
        centres = _hertz(_WARP_POINTS * _bark(self.sample_rate / 2))
        return cepstral_warp(centres, self.sample_rate, _CEPSTRA, factor)

    def _filter_in_time(self, bands: Float64) -> Float64:
        return bands

    @cached_property
    def _framing(self) -> Mfcc:
        return Mfcc(self.sample_rate, pre_emphasis=0.0)

    @cached_property
    def _centres_bark(self) -> Float64:
        highest = _bark(self.sample_rate / 2)
        return np.linspace(0, highest, int(np.ceil(highest)) + 1)[1:-1]

    @cached_property
    def _masking(self) -> Float64:
        """(bands, FFT bins): flat over one Bark, then falling by 10 dB a Bark below and 25 dB above."""
        bins = _bark(np.fft.rfftfreq(self._framing.fft_size, 1 / self.sample_rate))
        above = bins - self._centres_bark[:, None]
        return 10 ** np.minimum(0, np.minimum(above + 0.5, -2.5 * (above - 0.5)))

    @cached_property
    def _equal_loudness(self) -> Float64:
        squared = (2 * np.pi * _hertz(self._centres_bark)) ** 2
        return (squared + 56.8e6) * squared**2 / ((squared + 6.3e6) ** 2 * (squared + 0.38e9))


@dataclass(frozen=True)
class RastaPlp(Plp):
    """A band-pass on each band's log power removes what is steady, such as a microphone's colour."""

    name: ClassVar[str] = "rasta-plp"

    def _filter_in_time(self, bands: Float64) -> Float64:
        if not len(bands):
            return bands
        # As if the first frame had always lasted; the frames added at the end undo the filter's delay.
        delay = len(_RASTA_SLOPE) // 2
        changes = np.pad(np.log(bands / bands[0]), ((0, delay), (0, 0)), "edge")
        return np.exp(scipy.signal.lfilter(_RASTA_SLOPE, [1, -_RASTA_POLE], changes, axis=0)[delay:])


def _bark(hertz: float | NDArray[np.floating]) -> Float64:
    return 6 * np.arcsinh(np.divide(hertz, _BARK_BREAK_HZ))


def _hertz(bark: Float64) -> Float64:
    return _BARK_BREAK_HZ * np.sinh(bark / 6)
