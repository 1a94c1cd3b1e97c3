"""The modules that conformers share (Gulati et al. 2020), under transformers' names for their weights."""

import numpy as np

from asr.frames.networks.layers import Layers
from asr.kernels.linear import ROW_BLOCK
from asr.kernels.preparation import one_plus_decay
from asr.kernels.simd import LANES, kernel, load, prefetch, scratch, store
from asr.support.arrays import Float32

_BATCH_NORM_EPSILON = 1e-5


class FeedForward:
    def __init__(self, layers: Layers, block: str, part: str) -> None:
        self._widen = layers.dense(f"{block}.{part}.linear1", norm=layers.norm(f"{block}.norm_{part}"))
        self._narrow = layers.dense(f"{block}.{part}.linear2", silu=True, scale=0.5)
        self._is_int8 = layers.precision == "int8"

    def add_to(self, hidden: Float32) -> None:
        """In int8 a block of rows at a time, so that the wide layer stays in the cache."""
        for rows in np.array_split(hidden, -(-len(hidden) // ROW_BLOCK) if self._is_int8 else 1):
            self._narrow.add_to(rows, self._widen(rows))


class Convolution:
    def __init__(self, layers: Layers, block: str, pointwise_name: str) -> None:
        name = f"{block}.conv"
        self._in = layers.dense(f"{name}.{pointwise_name}1", norm=layers.norm(f"{block}.norm_conv"))
        self._out = layers.dense(f"{name}.{pointwise_name}2", silu=True)
        self._taps, self._bias = depthwise_weights(layers, name)

    def filtered(self, hidden: Float32, stride: int = 1) -> Float32:
        return _gated_depthwise(self._in(hidden), self._taps, self._bias, stride)

    def add_to(self, hidden: Float32, filtered: Float32) -> None:
        self._out.add_to(hidden, filtered)


def depthwise_weights(layers: Layers, name: str) -> tuple[Float32, Float32]:
    """A convolution module's (taps, channels) and bias, with its batch norm folded in."""
    tensors = layers.tensors
    scale = tensors[f"{name}.norm.weight"] / np.sqrt(
        tensors[f"{name}.norm.running_var"] + _BATCH_NORM_EPSILON
    )
    taps = np.ascontiguousarray(tensors[f"{name}.depthwise_conv.weight"][:, 0].T * scale)
    shift = layers.bias(f"{name}.depthwise_conv") - tensors[f"{name}.norm.running_mean"]
    return taps, shift * scale + tensors[f"{name}.norm.bias"]


@kernel
def _gated_depthwise(inputs: Float32, taps: Float32, bias: Float32, stride: int) -> Float32:
    """Gate rows of values and gates, and convolve each channel with its own of (taps, channels), centred.

    Where the channels fill no whole vectors, the last one overlaps its neighbour.
    """
    (size, channels), frames = taps.shape, len(inputs)
    out, apart = scratch(frames // stride * channels, np.float32), channels + LANES
    recent, gated = scratch(size * apart, np.float32), 0  # a ring of the rows in reach
    for frame in range(frames // stride):
        first = frame * stride - size // 2
        begin, end = max(first, 0), min(first + size, frames)
        for row in range(gated, end):
            for each in range(0, channels, LANES):
                channel = min(each, channels - LANES)
                place = 2 * row * channels + channel
                prefetch(inputs, place + 2 * channels)
                prefetch(inputs, place + 3 * channels)
                value = load(inputs, place) / one_plus_decay(load(inputs, place + channels))
                store(recent, row % size * apart + channel, value)
        gated, oldest = end, begin % size
        for each in range(0, channels, LANES):
            channel, slot = min(each, channels - LANES), oldest
            sums = load(bias, channel)
            for tap in range(begin - first, end - first):
                sums += load(recent, slot * apart + channel) * load(taps, tap * channels + channel)
                slot = 0 if slot == size - 1 else slot + 1
            store(out, frame * channels + channel, sums)
    return out.reshape(frames // stride, channels)
