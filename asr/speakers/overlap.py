"""Where two people speak at once: a few convolutions over time, on the statistics of the embedding."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from asr.support.arrays import Float32

DILATIONS = (1, 2, 4)


def overlap_chances(frames: Float32, layers: Sequence[Float32]) -> Float32:
    """For each row of projected frames. A layer is (3 * inputs + 1, outputs), with its bias last."""
    hidden = frames
    for layer, dilation in zip(layers, DILATIONS, strict=True):
        padded = np.pad(np.maximum(hidden, 0), ((dilation, dilation), (0, 0)))
        taps = [padded[tap * dilation :][: len(frames)] for tap in range(3)]
        hidden = np.concatenate(taps, axis=1) @ layer[:-1] + layer[-1]
    return expit(hidden[:, 0])
