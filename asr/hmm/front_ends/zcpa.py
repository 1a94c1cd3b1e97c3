"""Zero crossings with peak amplitudes (Kim, Lee and Kil 1999, as described by Pronkine 2009).

In each cochlear band, the time between two upward zero crossings gives a frequency, and the peak between
them a weight. A frame is the histogram of those frequencies, and its statics are the histogram's DCT.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from asr.features.mel import FRAME_RATE
from asr.hmm.front_ends.mfcc import FRAME_S, FULL_SCALE, cepstral_warp
from asr.support.arrays import Float32, Float64

_BANDS = 16
_BINS = 26
_CEPSTRA = 13
_LOWEST_CENTRE_HZ = 200
_HIGHEST_CENTRE = 0.42  # Of the sample rate.
_GREENWOOD_HZ = 165.4
_SAMPLES_A_PERIOD = 6  # With fewer, crossings and peaks are too coarse, so the band is oversampled.
_PERIODS_A_WINDOW = 10
_LEAST_WINDOW_FRAMES = 3


class _Band(NamedTuple):
    sections: Float64
    oversampling: int
    window_frames: int


@dataclass(frozen=True)
class Zcpa:
    name: ClassVar[str] = "zcpa"
    sample_rate: int = 16000

    def statics(self, samples: NDArray[np.floating]) -> Float32:
        return scipy.fft.dct(self.histograms(samples), norm="ortho")[:, :_CEPSTRA].astype(np.float32)

    def warp(self, factor: float) -> Float32:
        return cepstral_warp(self.bin_centres, self.sample_rate, _CEPSTRA, factor)

    def histograms(self, samples: NDArray[np.floating]) -> Float64:
        """(frames, bins), with the same frames as the other front ends."""
        hop, length = self.sample_rate // FRAME_RATE, round(FRAME_S * self.sample_rate)
        histograms = np.zeros((max(0, (len(samples) - length) // hop + 1), _BINS))
        if len(histograms):
            factors = {band.oversampling for band in self._bands}
            signals = {factor: scipy.signal.resample_poly(samples, factor, 1) for factor in factors}
            for band in self._bands:
                filtered = scipy.signal.sosfilt(band.sections, signals[band.oversampling])
                counts = self._count(filtered, band.oversampling * self.sample_rate, len(histograms))
                histograms += uniform_filter1d(counts, band.window_frames, axis=0, mode="nearest")
        return histograms

    @cached_property
    def bin_centres(self) -> Float64:
        """In hertz, evenly spaced in Bark."""
        hertz = np.linspace(0, self.sample_rate / 2, 1000)
        bark = 13 * np.arctan(0.00076 * hertz) + 3.5 * np.arctan((hertz / 7500) ** 2)
        return np.interp(np.linspace(1.5, bark[-1] - 0.5, _BINS), bark, hertz)

    @cached_property
    def _bands(self) -> list[_Band]:
        """Evenly spaced along the cochlea (Greenwood), each two equivalent rectangular bandwidths wide."""
        ends = np.array([_LOWEST_CENTRE_HZ, _HIGHEST_CENTRE * self.sample_rate]) + _GREENWOOD_HZ
        bands = []
        for centre in np.geomspace(ends[0], ends[1], _BANDS) - _GREENWOOD_HZ:
            oversampling = int(np.ceil(_SAMPLES_A_PERIOD * centre / self.sample_rate))
            width = 24.7 + 0.108 * centre
            sections = scipy.signal.butter(
                2,
                [centre - width, centre + width],
                "bandpass",
                fs=oversampling * self.sample_rate,
                output="sos",
            )
            frames = max(_LEAST_WINDOW_FRAMES, round(_PERIODS_A_WINDOW * FRAME_RATE / centre))
            bands.append(_Band(sections, oversampling, frames))
        return bands

    def _count(self, signal: Float64, rate: int, frame_count: int) -> Float64:
        """One band's histogram. A period counts by its length, or the high bands would outvote the low."""
        before = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
        if len(before) < 2:
            return np.zeros((frame_count, _BINS))
        times = (before + signal[before] / (signal[before] - signal[before + 1])) / rate
        periods, peaks = np.diff(times), np.maximum.reduceat(signal, before)[:-1]
        weights = np.log1p(FULL_SCALE * peaks) * np.minimum(periods * FRAME_RATE, 1)
        frames = np.clip(np.rint((times[:-1] - FRAME_S / 2) * FRAME_RATE), 0, frame_count - 1).astype(int)
        # A frequency is shared between the two nearest bins.
        places = np.interp(1 / periods, self.bin_centres, np.arange(_BINS))
        lower = np.minimum(places.astype(int), _BINS - 2)
        cells, upper_weights, size = frames * _BINS + lower, weights * (places - lower), frame_count * _BINS
        counts = np.bincount(cells, weights - upper_weights, size) + np.bincount(
            cells + 1, upper_weights, size
        )
        return counts.reshape(frame_count, _BINS).astype(np.float64)
