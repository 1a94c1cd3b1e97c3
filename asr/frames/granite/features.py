"""Granite's input: log mel powers and their slopes, two frames to a row."""

from functools import cache

import numpy as np
import scipy.fft

from asr.features.stft import hann
from asr.frames.networks.config import FeatureConfig
from asr.support.arrays import Float32

DYNAMIC_RANGE = 8.0  # in powers of ten


def granite_features(samples: Float32, config: FeatureConfig, bins: int) -> Float32:
    """(frames, 4 * bins). Row t starts at t * 20 ms."""
    hop, size = config.hop_length, config.n_fft
    count = len(samples) // hop + len(samples) // hop % 2
    samples = np.pad(samples.astype(np.float32), (0, max((count - 1) * hop + 1 - len(samples), 0)))
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(samples, size // 2, "reflect"), size)[::hop]
    spectrum = scipy.fft.rfft(frames[:count] * window(config.win_length, size))
    power = (spectrum.real**2 + spectrum.imag**2) @ htk_filters(bins, size, config.sampling_rate)
    logs = np.log10(np.maximum(power, 1e-10))
    logs = np.maximum(logs, logs.max() - DYNAMIC_RANGE) / 4 + 1
    edged = np.pad(logs, ((1, 1), (0, 0)), "edge")
    return np.hstack([logs, (edged[2:] - edged[:-2]) / 2]).reshape(count // 2, -1)


@cache
def window(length: int, size: int) -> Float32:
    return np.pad(hann(length), (size - length) // 2)


@cache
def htk_filters(bins: int, size: int, rate: int) -> Float32:
    """Triangles of equal height on HTK's mel scale, as (FFT bins, bins)."""
    edges = np.geomspace(700, 700 + rate / 2, bins + 2) - 700
    hertz = np.fft.rfftfreq(size, 1 / rate)
    triangles = [np.interp(hertz, edges[band : band + 3], [0, 1, 0]) for band in range(bins)]
    return np.stack(triangles, axis=1).astype(np.float32)
