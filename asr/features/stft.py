"""The short-time spectrum that waveforms are filtered through. Frames are centred, and have a Hann window."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from asr.support.arrays import Float32

Spectra = NDArray[np.complex64]


def stft(samples: Float32, size: int, hop: int) -> Spectra:
    """(frames, bins). The last frame's centre lies past the end."""
    padded = np.pad(samples, (size // 2, size // 2 + hop))
    return scipy.fft.rfft(sliding_window_view(padded, size)[::hop] * hann(size))


def istft(spectra: Spectra, hop: int, length: int, *, tapers: bool = True) -> Float32:
    """If it `tapers` the frames again, the samples' spectra are nearest to these (Griffin and Lim, 1984)."""
    frames = scipy.fft.irfft(spectra)
    window = hann(size := frames.shape[1])
    taper, own = window if tapers else np.float32(1), slice(size // 2, size // 2 + length)
    weights = _overlap_add(np.broadcast_to(window * taper, frames.shape), hop)
    return _overlap_add(frames * taper, hop)[own] / weights[own]


def _overlap_add(frames: Float32, hop: int) -> Float32:
    parts = np.split(frames, range(hop, frames.shape[1], hop), axis=1)
    total = np.zeros((len(frames) + len(parts), hop), np.float32)
    for place, part in enumerate(parts):
        total[place : place + len(frames), : part.shape[1]] += part
    return total.ravel()


@cache
def hann(size: int) -> Float32:
    """The periodic one."""
    return np.hanning(size + 1)[:-1].astype(np.float32)
