"""The modules that conformers share (Gulati et al. 2020), under transformers' names for their weights."""

import numpy as np

from asr.frames.networks import pointwise
from asr.frames.networks.layers import Layers
from asr.kernels.simd import kernel
from asr.support.arrays import Float32

_BATCH_NORM_EPSILON = 1e-5


class FeedForward:
    def __init__(self, layers: Layers, block: str, part: str) -> None:
        self._widen = layers.dense(f"{block}.{part}.linear1", norm=layers.norm(f"{block}.norm_{part}"))
        self._narrow = layers.dense(f"{block}.{part}.linear2", scale=0.5)

    def add_to(self, hidden: Float32) -> None:
        self._narrow.add_to(hidden, pointwise.silu(self._widen(hidden)))


class Convolution:
    def __init__(self, layers: Layers, block: str, pointwise_name: str) -> None:
        name, tensors = f"{block}.conv", layers.tensors
        self._in = layers.dense(f"{name}.{pointwise_name}1", norm=layers.norm(f"{block}.norm_conv"))
        self._out = layers.dense(f"{name}.{pointwise_name}2")
        # The batch norm is folded into the depthwise convolution.
        scale = tensors[f"{name}.norm.weight"] / np.sqrt(
            tensors[f"{name}.norm.running_var"] + _BATCH_NORM_EPSILON
        )
        self._taps = np.ascontiguousarray(tensors[f"{name}.depthwise_conv.weight"][:, 0].T * scale)
        shift = layers.bias(f"{name}.depthwise_conv") - tensors[f"{name}.norm.running_mean"]
        self._bias = shift * scale + tensors[f"{name}.norm.bias"]

    def filtered(self, hidden: Float32) -> Float32:
        values, gates = np.split(self._in(hidden), 2, axis=1)
        gated = pointwise.sigmoid(np.ascontiguousarray(gates))
        gated *= values
        return _depthwise(gated, self._taps, self._bias)

    def add_to(self, hidden: Float32, filtered: Float32) -> None:
        self._out.add_to(hidden, pointwise.silu(filtered))


@kernel
def _depthwise(inputs: Float32, taps: Float32, bias: Float32) -> Float32:
    """Convolve each channel of (frames, channels) with its own of (taps, channels), centred."""
    (frames, channels), reach = inputs.shape, len(taps) // 2
    out = np.empty((frames, channels), np.float32)
    for frame in range(frames):
        sums = out[frame]
        for channel in range(channels):
            sums[channel] = bias[channel]
        for row in range(max(frame - reach, 0), min(frame + reach + 1, frames)):
            values, weights = inputs[row], taps[row - frame + reach]
            for channel in range(channels):
                sums[channel] += values[channel] * weights[channel]
    return out
