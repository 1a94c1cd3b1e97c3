"""What the built-in embedding is projected from: log-mels and an encoder's first layers, frame by frame.

The projection is linear, so projected frames can be pooled over words that are found later.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from asr.features.mel import FRAME_S
from asr.segmentation.window import Window
from asr.support.arrays import Float32

POSITION_S = 2 * FRAME_S
_BLOCK_POSITIONS = 128  # so that the wide statistics stay in the cache
_LOWEST_BIN = 3  # under it there is more rumble than voice
_PEAK_POSITIONS = 51
_UNDER_PEAK_DB, _OVER_FLOOR_DB, _RAMP_DB = 32.0, 2.0, 10.0
_LEAST_WEIGHT = 0.02


class EarlyEncoder(NamedTuple):
    layers: Callable[[Window], list[Float32]]
    """A window's states, as the recogniser would give them to a `Tap`."""
    bins: int
    pace: int
    """A row of the states stands for so many times 20 ms."""

    def features(self, window: Window, layers: list[Float32] | None = None) -> Iterator[Float32]:
        """Blocks of rows. The encoder runs unless its `layers` are given."""
        return frame_features(faster(window.mel_power(self.bins), self.pace), layers or self.layers(window))


def frame_features(power: Float32, layers: Sequence[Float32]) -> Iterator[Float32]:
    """Of mel powers (frames, bins) and layers (positions, width), a block of positions at a time."""
    paired = faster(power, 2)[: len(layers[0])]
    logs = np.log10(np.maximum(paired, paired.max() * 1e-8 + 1e-20))
    logs = 2 * (logs - logs.mean(axis=1, keepdims=True))
    for first in range(0, len(logs), _BLOCK_POSITIONS):
        rows = slice(first, min(first + _BLOCK_POSITIONS, len(logs)))
        yield np.concatenate([logs[rows], *(_standardised(layer[rows]) for layer in layers)], axis=1)


def voice_weights(power: Float32) -> Float32:
    """For each position, near 1 where the sound stands over the noise and near its phrase's peak."""
    level = 10 * np.log10(faster(power, 2)[:, _LOWEST_BIN:].sum(axis=1) + 1e-20)
    least = np.maximum(
        np.quantile(level, 0.1) + _OVER_FLOOR_DB, maximum_filter1d(level, _PEAK_POSITIONS) - _UNDER_PEAK_DB
    )
    return np.clip((level - least) / _RAMP_DB, _LEAST_WEIGHT, 1).astype(np.float32)


def pooled(frames: Float32, weights: Float32, spans: np.ndarray) -> tuple[Float32, Float32]:
    """For (spans, 2) in seconds, the weighted mean of the frames in each, and its seconds of voice."""
    edges = np.clip(np.rint(spans / POSITION_S).astype(int), 0, len(weights))
    means = np.zeros((len(edges), frames.shape[1]), np.float32)
    totals = np.zeros(len(edges), np.float32)
    for index, (first, end) in enumerate(edges):
        if end > first:
            totals[index] = weights[first:end].sum()
            means[index] = weights[first:end] @ frames[first:end] / totals[index]
    return means, totals * np.float32(POSITION_S)


def faster(rows: Float32, pace: int) -> Float32:
    """The means of `pace` rows at a time. Mel powers become faster speech in the same voice."""
    return rows[: len(rows) // pace * pace].reshape(-1, pace, *rows.shape[1:]).mean(axis=1)


def slower(rows: Float32, pace: int, count: int) -> Float32:
    """Back to `count` rows."""
    return rows[np.minimum(np.arange(count) // pace, len(rows) - 1)]


def _standardised(states: Float32) -> Float32:
    centred = states - states.mean(axis=1, keepdims=True)
    return centred / np.sqrt(np.einsum("ij,ij->i", centred, centred) / states.shape[1] + 1e-6)[:, None]
