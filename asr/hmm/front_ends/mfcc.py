"""Mel cepstra after ETSI ES 201 108.

Two changes make the additive-noise model hold (Windmann 2008, appendix C): the filters sum power instead
of magnitude, and c0 takes the place of the frame energy.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray

from asr.features.mel import FRAME_RATE
from asr.support.arrays import Float32, Float64

FRAME_S = 0.025
_LOWEST_HZ = 64.0
_OFFSET_POLE = 0.999
FULL_SCALE = 32768
_MEL_BREAK_HZ = 700
_WARP_KNEE = 0.75
"""Above this share of the band, a warp bends back to leave the highest frequency in place."""


def _mel(hertz: float | Float64) -> Float64:
    return np.log1p(np.divide(hertz, _MEL_BREAK_HZ))


def cepstral_warp(centres: Float64, sample_rate: int, cepstra: int, factor: float) -> Float32:
    """A front end's `warp`, for statics that are the orthonormal DCT of bands at these frequencies."""
    count, nyquist = len(centres), sample_rate / 2
    knee = _WARP_KNEE * nyquist
    sources = np.interp(centres, [0, knee, nyquist], [0, factor * knee, nyquist])
    bands = np.interp(_mel(sources), _mel(centres), np.arange(count))
    cosines = np.cos(np.pi / count * np.outer(bands + 0.5, np.arange(cepstra)))
    cosines[:, 0] /= np.sqrt(2)
    return (np.sqrt(2 / count) * scipy.fft.dct(cosines, norm="ortho", axis=0)[:cepstra]).astype(np.float32)


@dataclass(frozen=True)
class Mfcc:
    """Each stage is a method, so that enhancement can step in between. Arrays have one row a frame."""

    name: ClassVar[str] = "mfcc"
    sample_rate: int = 16000
    bands: int = 23
    cepstra: int = 13
    pre_emphasis: float = 0.97

    @cached_property
    def window(self) -> Float32:
        return np.hamming(round(FRAME_S * self.sample_rate)).astype(np.float32)

    @property
    def fft_size(self) -> int:
        return 1 << (len(self.window) - 1).bit_length()

    @property
    def power_floor(self) -> np.float32:
        """The power of 16-bit rounding noise keeps digital silence near the quietest real recordings."""
        return np.sum(self.window**2) / 12

    @cached_property
    def _corners(self) -> Float64:
        return _MEL_BREAK_HZ * np.expm1(
            np.linspace(_mel(_LOWEST_HZ), _mel(self.sample_rate / 2), self.bands + 2)
        )

    @cached_property
    def filters(self) -> Float32:
        """Triangles evenly spaced in mel, as (bands, FFT bins)."""
        corners, bins = self._corners, np.fft.rfftfreq(self.fft_size, 1 / self.sample_rate)
        triangles = [np.interp(bins, corners[band : band + 3], [0, 1, 0]) for band in range(self.bands)]
        return np.array(triangles, np.float32)

    @cached_property
    def dct(self) -> Float64:
        """(cepstra, bands). The rows are orthonormal, so the transpose is the pseudo-inverse."""
        return scipy.fft.dct(np.eye(self.bands), norm="ortho", axis=0)[: self.cepstra]

    def warp(self, factor: float) -> Float32:
        """The matrix that takes a frame's cepstra to those of a vocal tract `factor` times as long."""
        return cepstral_warp(self._corners[1:-1], self.sample_rate, self.cepstra, factor)

    def power_spectrum(self, samples: NDArray[np.floating]) -> Float32:
        """Frame t starts at t / FRAME_RATE seconds. Samples lie within ±1."""
        if len(samples) < len(self.window):
            return np.zeros((0, self.fft_size // 2 + 1), np.float32)
        numerator = FULL_SCALE * np.convolve([1, -1], [1, -self.pre_emphasis])
        filtered = scipy.signal.lfilter(numerator, [1, -_OFFSET_POLE], samples).astype(np.float32)
        frames = np.lib.stride_tricks.sliding_window_view(filtered, len(self.window))
        spectrum = scipy.fft.rfft(frames[:: self.sample_rate // FRAME_RATE] * self.window, self.fft_size)
        return spectrum.real**2 + spectrum.imag**2

    def log_mel_of_power(self, power: NDArray[np.floating]) -> Float32:
        return np.log((power + self.power_floor) @ self.filters.T).astype(np.float32)

    def log_mel(self, samples: NDArray[np.floating]) -> Float32:
        return self.log_mel_of_power(self.power_spectrum(samples))

    def statics(self, samples: NDArray[np.floating]) -> Float32:
        """Plain cepstra, c0 first."""
        return (self.log_mel(samples) @ self.dct.T).astype(np.float32)
