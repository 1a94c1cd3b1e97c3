"""Whisper's log-mel front end, split at the mel powers so that a gain can be applied between the halves."""

from functools import cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

RATE = 16000
HOP = 160
FRAME_S = HOP / RATE
WINDOW_FRAMES = 3000
_FFT_SIZE = 400
_DYNAMIC_RANGE = 8.0  # in powers of ten

Features = NDArray[np.float32]


@cache
def mel_filters(bins: int) -> Features:
    """Triangles of equal area on Slaney's scale (linear to 1 kHz, then logarithmic), as (FFT bins, bins)."""
    log_step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE / 2 / 1000) / log_step, bins + 2)
    edges = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(log_step * (mels - 15)))
    hertz = np.fft.rfftfreq(_FFT_SIZE, 1 / RATE)[:, None]
    rising = (hertz - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - hertz) / (edges[2:] - edges[1:-1])
    return (np.minimum(rising, falling).clip(min=0) * 2 / (edges[2:] - edges[:-2])).astype(np.float32)


def mel_power(samples: NDArray[np.float32], bins: int = 80) -> Features:
    """Mel powers of 16 kHz samples, as (frames, bins). Frame t is centred on t * 10 ms."""
    padded = np.pad(np.pad(samples, (0, _FFT_SIZE)), (_FFT_SIZE // 2, 0), mode="reflect")
    frames = np.lib.stride_tricks.sliding_window_view(padded, _FFT_SIZE)[::HOP][: len(samples) // HOP]
    spectrum = scipy.fft.rfft(frames * np.hanning(_FFT_SIZE + 1)[:-1].astype(np.float32))
    return (spectrum.real**2 + spectrum.imag**2).astype(np.float32, copy=False) @ mel_filters(bins)


def encoder_input(power: Features) -> Features:
    """Compress mel powers as Whisper expects, and pad them with silence to (3000, bins)."""
    logs = np.full((WINDOW_FRAMES, power.shape[1]), -10.0, np.float32)
    logs[: len(power)] = np.log10(np.maximum(power[:WINDOW_FRAMES], 1e-10))
    return (np.maximum(logs, logs.max() - _DYNAMIC_RANGE) + 4) / 4
