"""wav2vec2's convolutions, which turn samples into a frame every 20 ms."""

import numpy as np

from asr.frames.networks import pointwise
from asr.frames.networks.layers import Layers
from asr.frames.wav2vec2.config import Wav2Vec2Config
from asr.support.arrays import Float32

_FRAMES = 24  # at once: each stands on 64 rows of the first layer, which should stay in the cache
_GROUP_EPSILON = 1e-5


class WaveformFront:
    def __init__(self, layers: Layers, config: Wav2Vec2Config) -> None:
        names = [f"feature_extractor.conv_layers.{index}" for index in range(len(config.conv_dim))]
        self._shapes = list(zip(config.conv_kernel, config.conv_stride, strict=True))
        self._first = layers.tensors[f"{names[0]}.conv.weight"][:, 0].T, layers.bias(f"{names[0]}.conv")
        self._others = [layers.dense(f"{name}.conv") for name in names[1:]]
        self._has_group_norm = config.feat_extract_norm == "group"
        normalised = names[:1] if self._has_group_norm else names
        self._norms = [layers.norm(f"{name}.layer_norm") for name in normalised]
        self._hop, self._reach = config.frame_samples, 1
        for size, stride in reversed(self._shapes):
            self._reach = (self._reach - 1) * stride + size

    def __call__(self, samples: Float32) -> Float32:
        """(frames, channels). Too few samples for one frame are padded."""
        samples = np.pad(samples, (0, max(self._reach - len(samples), 0)))
        weight, bias = self._with_group_norm(samples) if self._has_group_norm else self._first
        weight, step = np.vstack([weight, bias]), _FRAMES * self._hop
        starts = range(0, len(samples) - self._reach + 1, step)
        pieces = (samples[start : start + step - self._hop + self._reach] for start in starts)
        return np.concatenate([self._convolve(piece, weight) for piece in pieces])

    def _convolve(self, samples: Float32, first_weight: Float32) -> Float32:
        patches = _patches(samples[:, None], *self._shapes[0])
        hidden = np.pad(patches, ((0, 0), (0, 1)), constant_values=1) @ first_weight
        hidden = pointwise.gelu(hidden if self._has_group_norm else self._norms[0](hidden))
        for index, convolution in enumerate(self._others, 1):
            hidden = convolution(_patches(hidden, *self._shapes[index]), gelu=self._has_group_norm)
            if not self._has_group_norm:
                hidden = pointwise.gelu(self._norms[index](hidden))
        return hidden

    def _with_group_norm(self, samples: Float32) -> tuple[Float32, Float32]:
        """The first layer's weight and bias, normalising each channel over the whole window.

        The layer is linear, so its outputs' moments follow from its inputs' without the outputs being held.
        """
        patches = _patches(samples[:, None], *self._shapes[0]).astype(np.float64)
        mean, weight, (gain, bias) = patches.mean(axis=0), self._first[0], self._norms[0].gain_and_bias
        covariance = patches.T @ patches / len(patches) - np.outer(mean, mean)
        variances = np.maximum((covariance @ weight * weight).sum(axis=0), 0)
        scaled = weight * gain / np.sqrt(variances + _GROUP_EPSILON)
        return scaled.astype(np.float32), (bias - mean @ scaled).astype(np.float32)


def _patches(rows: Float32, size: int, stride: int) -> Float32:
    """What each output of a convolution reads: (outputs, size * channels)."""
    channels = rows.shape[1]
    windows = np.lib.stride_tricks.sliding_window_view(rows.reshape(-1), size * channels)
    return windows[:: stride * channels].copy()
