"""The first layers of a checkpoint's encoder alone, on any processor."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import erf, softmax

from asr.kernels.processor import instruction_set
from asr.support.arrays import Float32
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.engine import LayerTap
from asr.whisper.features import WINDOW_FRAMES, encoder_input

_HEAD_SIZE = 64


class EarlyLayers:
    """From mel powers to what `LayerTap` describes. The weights are read at the first call.

    Unless `padded` to 30 s, the states are not those that the recogniser has.
    """

    def __init__(self, checkpoint: Checkpoint, depth: int, *, padded: bool = True) -> None:
        self._checkpoint, self._depth, self._is_padded = checkpoint, depth, padded
        self._heads = checkpoint.config["encoder_attention_heads"]
        self._has_kernels = (
            bool(instruction_set()) and checkpoint.config["d_model"] == self._heads * _HEAD_SIZE
        )
        self._weights: dict[str, tuple[Float32, Float32]] = {}

    def __call__(self, power: Float32) -> list[Float32]:
        if not self._has_kernels:
            return self.in_floats(power)
        self._encoder(power, tap := LayerTap(self._depth, []))
        return tap.layers

    def in_floats(self, power: Float32) -> list[Float32]:
        """The same in NumPy, for processors that the kernels do not serve."""
        hidden, audio = encoder_input(power), slice(min(len(power), WINDOW_FRAMES) // 2)
        for name, stride in (("encoder.conv1", 1), ("encoder.conv2", 2)):
            patches = np.lib.stride_tricks.sliding_window_view(np.pad(hidden, ((1, 1), (0, 0))), 3, axis=0)
            hidden = _gelu(self._linear(name, patches[::stride].reshape(len(hidden) // stride, -1)))
        layers, positions = [hidden[audio]], self._checkpoint.tensors["encoder.embed_positions.weight"]
        hidden = (hidden + positions)[slice(None) if self._is_padded else audio]
        for layer in (f"encoder.layers.{index}" for index in range(self._depth)):
            hidden += self._attention(
                f"{layer}.self_attn", self._norm(f"{layer}.self_attn_layer_norm", hidden)
            )
            wide = _gelu(self._linear(f"{layer}.fc1", self._norm(f"{layer}.final_layer_norm", hidden)))
            hidden += self._linear(f"{layer}.fc2", wide)
            layers.append(hidden[audio] - positions[audio])
        return layers

    @cached_property
    def _encoder(self) -> Callable[[Float32, LayerTap], object]:
        from asr.whisper.native.encoder import Encoder
        from asr.whisper.native.weights import Weights

        return Encoder(Weights(self._checkpoint), self._depth, thin_padding=True, padded=self._is_padded)

    def _attention(self, name: str, states: Float32) -> Float32:
        heads = (np.split(self._linear(f"{name}.{part}_proj", states), self._heads, axis=1) for part in "qkv")
        read = [
            softmax(queries @ keys.T * queries.shape[1] ** -0.5, axis=1) @ values
            for queries, keys, values in zip(*heads, strict=True)
        ]
        return self._linear(f"{name}.out_proj", np.concatenate(read, axis=1))

    def _pair(self, name: str) -> tuple[Float32, Float32]:
        if name not in self._weights:
            self._weights[name] = self._checkpoint.linear(name)
        return self._weights[name]

    def _linear(self, name: str, rows: Float32) -> Float32:
        weight, bias = self._pair(name)
        return rows @ weight.reshape(len(weight), -1).T + bias

    def _norm(self, name: str, rows: Float32) -> Float32:
        scale, bias = self._pair(name)
        centred = rows - rows.mean(axis=1, keepdims=True)
        return centred / np.sqrt(centred.var(axis=1, keepdims=True) + 1e-5) * scale + bias


def _gelu(values: Float32) -> Float32:
    return values * (1 + erf(values * 0.5**0.5)) / 2
