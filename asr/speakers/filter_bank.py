"""Kaldi's log filter bank energies, which WeSpeaker and 3D-Speaker models take."""

from functools import cache

import numpy as np
import scipy.fft

from asr.features.mel import HOP, RATE
from asr.support.arrays import Float32

_LENGTH, _FFT_SIZE = 400, 512
_PRE_EMPHASIS = np.float32(0.97)
_LOWEST_HZ = 20.0


def kaldi_filter_bank(samples: Float32, bins: int = 80, *, hamming: bool = False) -> Float32:
    """(frames, bins) of 16 kHz samples, without dither. The window is Povey's unless `hamming`."""
    padded = np.pad(samples.astype(np.float32), (0, max(_LENGTH - len(samples), 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, _LENGTH)[::HOP]
    frames = frames - frames.mean(axis=1, keepdims=True)
    frames -= _PRE_EMPHASIS * np.c_[frames[:, :1], frames[:, :-1]]
    window = np.hamming(_LENGTH) if hamming else np.hanning(_LENGTH) ** 0.85
    power = np.abs(scipy.fft.rfft(frames * window.astype(np.float32), _FFT_SIZE)) ** 2
    return np.log(np.maximum(power @ _triangles(bins), np.finfo(np.float32).eps))


@cache
def _triangles(bins: int) -> Float32:
    mels = np.log1p(np.fft.rfftfreq(_FFT_SIZE, 1 / RATE) / 700)[:, None]
    edges, step = np.linspace(np.log1p(_LOWEST_HZ / 700), mels[-1, 0], bins + 2, retstep=True)
    return np.maximum(1 - np.abs(mels - edges[1:-1]) / step, 0).astype(np.float32)
