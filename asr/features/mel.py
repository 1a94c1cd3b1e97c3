"""Mel powers as Whisper defines them, before any logarithm, so that a gain can be applied."""

from functools import cache

import numpy as np
import scipy.fft

from asr.features.stft import hann
from asr.support.arrays import Float32

RATE = 16000
HOP = 160
FRAME_S = HOP / RATE
FRAME_RATE = RATE // HOP
_FFT_SIZE = 400
_HANN = hann(_FFT_SIZE)


@cache
def mel_filters(bins: int, fft_size: int = _FFT_SIZE) -> Float32:
    """Triangles of equal area on Slaney's scale (linear to 1 kHz, then logarithmic), as (FFT bins, bins)."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2 / 1000) / log_step, bins + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(log_step * (mels - 15)))
    hertz = np.fft.rfftfreq(fft_size, 1 / RATE)[:, None]
    rising = (hertz - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - hertz) / (edges[2:] - edges[1:-1])
    return (np.minimum(rising, falling).clip(min=0) * 2 / (edges[2:] - edges[:-2])).astype(np.float32)


def mel_power(samples: Float32, bins: int = 80) -> Float32:
    """Mel powers of 16 kHz samples, as (frames, bins). Frame t is centred on t * 10 ms."""
    half = _FFT_SIZE // 2
    padded = np.zeros(half + len(samples) + _FFT_SIZE, samples.dtype)
    padded[half:-_FFT_SIZE] = samples
    padded[:half] = padded[2 * half : half : -1]
    frames = np.lib.stride_tricks.sliding_window_view(padded, _FFT_SIZE)[::HOP][: len(samples) // HOP]
    spectrum = scipy.fft.rfft(frames * _HANN)
    return (spectrum.real**2 + spectrum.imag**2).astype(np.float32, copy=False) @ mel_filters(bins)
