"""The gain networks' mean answer to several warps of one spectrum, as their errors differ between them."""

from collections.abc import Callable, Sequence

import numpy as np

from asr.support.arrays import Float32

# How far the mel axis is stretched, and the delay in frames, which moves a network's strides.
_WARPS = ((1.0, 0), (0.93, 4), (1.07, 2), (0.87, 6))
_COMPRESSION = 0.15  # that of the loss which the networks learned


def mean_warped_gain(power: Float32, networks: Sequence[Callable[[Float32], Float32]]) -> Float32:
    """Each network gives the gain for mel powers. All are (frames, bins)."""
    gains = []
    for factor, delay in _WARPS:
        warped = np.pad(_stretched(power, factor), ((delay, 0), (0, 0)), mode="edge")
        gains += [_stretched(network(warped)[delay:], 1 / factor) for network in networks]
    return np.mean(np.power(gains, _COMPRESSION), axis=0) ** (1 / _COMPRESSION)


def _stretched(rows: Float32, factor: float) -> Float32:
    """What was in bin k is then in bin k * factor. The last bin fills what that leaves empty."""
    last = rows.shape[1] - 1
    places = np.minimum(np.arange(last + 1) / factor, last)
    below = np.minimum(places.astype(int), last - 1)
    shares = (places - below).astype(np.float32)
    return rows.take(below, axis=1) * (1 - shares) + rows.take(below + 1, axis=1) * shares
