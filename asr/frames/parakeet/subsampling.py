"""FastConformer's front: strided convolutions over time and frequency, then a projection."""

import math

import numpy as np

from asr.frames.networks import pointwise
from asr.frames.networks.layers import Layers
from asr.frames.parakeet.config import ConformerConfig
from asr.kernels.simd import kernel
from asr.support.arrays import Float32

_FRAMES = 32  # of output at once; a whole window's first layer would take 100 MB


class Subsampling:
    def __init__(self, layers: Layers, config: ConformerConfig) -> None:
        name, tensors, self._factor = "encoder.subsampling", layers.tensors, config.subsampling_factor
        self._first = layers.dense(f"{name}.layers.0", exact=True)
        self._separable = [
            (
                np.ascontiguousarray(tensors[f"{name}.layers.{index}.weight"][:, 0].transpose(1, 2, 0)),
                layers.bias(f"{name}.layers.{index}"),
                layers.dense(f"{name}.layers.{index + 1}", exact=True),
            )
            for index in range(2, 3 * int(math.log2(self._factor)) - 1, 3)
        ]
        scale = math.sqrt(config.hidden_size) if config.scale_input else 1.0
        self._projection = layers.dense(f"{name}.linear", scale=scale, exact=True)

    def __call__(self, features: Float32) -> Float32:
        """(frames / factor, width) from (frames, bins)."""
        step, pieces = _FRAMES * self._factor, []
        for start in range(0, len(features), step):
            overlap = min(start, self._factor)  # one output more, as the first one reads padding
            pieces.append(self._convolve(features[start - overlap : start + step])[bool(overlap) :])
        return self._projection(np.concatenate(pieces))

    def _convolve(self, features: Float32) -> Float32:
        patches = np.lib.stride_tricks.sliding_window_view(np.pad(features, 1), (3, 3))[::2, ::2]
        hidden = pointwise.relu(self._first(patches.reshape(-1, 9))).reshape(*patches.shape[:2], -1)
        for weight, bias, mix in self._separable:
            hidden = _depthwise(hidden, weight, bias)
            hidden = pointwise.relu(mix(hidden.reshape(-1, len(bias)))).reshape(hidden.shape)
        return hidden.transpose(0, 2, 1).reshape(len(hidden), -1)


@kernel
def _depthwise(inputs: Float32, weight: Float32, bias: Float32) -> Float32:
    """Convolve each channel of (frames, bins, channels) with its own of (3, 3, channels), at stride 2."""
    frames, bins, channels = inputs.shape
    out = np.empty(((frames + 1) // 2, (bins + 1) // 2, channels), np.float32)
    for frame in range(out.shape[0]):
        for band in range(out.shape[1]):
            sums = out[frame, band]
            for channel in range(channels):
                sums[channel] = bias[channel]
            for row in range(max(2 * frame - 1, 0), min(2 * frame + 2, frames)):
                for column in range(max(2 * band - 1, 0), min(2 * band + 2, bins)):
                    values, taps = inputs[row, column], weight[row - 2 * frame + 1, column - 2 * band + 1]
                    for channel in range(channels):
                        sums[channel] += values[channel] * taps[channel]
    return out
