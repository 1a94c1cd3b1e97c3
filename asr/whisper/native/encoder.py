"""Whisper's encoder, which spends little on padding, and on positions that have become alike."""

import numpy as np
from numpy.typing import NDArray

from asr.kernels.attention import Memory
from asr.kernels.linear import Linear
from asr.kernels.narrow import BLOCK
from asr.kernels.preparation import layer_norm
from asr.kernels.simd import aligned_empty
from asr.support.arrays import Float32
from asr.whisper.engine import LayerTap
from asr.whisper.features import DENSE_END, WINDOW_FRAMES, encoder_input, padding_stride, thinned_positions
from asr.whisper.native.layers import Block
from asr.whisper.native.merging import merge, merge_plan
from asr.whisper.native.weights import Weights

_FAINT = 0.02  # of a position's attention; twice as much begins to move the tokens' probabilities
_STEM_ROWS = 96  # so that what lies between the convolutions never leaves the cache


class Encoder:
    def __init__(
        self, weights: Weights, layer_count: int, *, thin_padding: bool, padded: bool = True
    ) -> None:
        self._thins, self._is_padded = thin_padding, padded
        first = weights.array("conv1.weight")
        self._filler = ((0, 0), (0, -first.shape[1] % BLOCK))
        self._first = Linear.quantise(np.pad(first, self._filler), weights.array("conv1.bias"))
        self._second = weights.linear("conv2")
        self._positions, self._norm = weights.array("encoder.positions"), weights.array("encoder.norm")
        self._layers = [
            (Block(weights, f"encoder.{index}.self"), Block(weights, f"encoder.{index}.feed"))
            for index in range(layer_count)
        ]

    def __call__(
        self, power: Float32, tap: LayerTap | None = None, phones: Float32 | None = None
    ) -> tuple[Float32, Float32]:
        """The states of (rows, width) for mel powers, and how many positions each stands for.

        An adapter's weights read several streams of powers side by side, and `phones`.
        """
        plan = merge_plan(power, len(self._layers)) if self._thins else {}
        positions, counts = thinned_positions(
            len(power) // 2, padding_stride(len(power) // 2) if self._thins else 1
        )
        if not self._is_padded:
            positions, counts = positions[: len(power) // 2], counts[: len(power) // 2]
        features = encoder_input(power)
        if phones is not None:
            features = np.hstack([features, np.pad(phones, ((0, WINDOW_FRAMES - len(phones)), (0, 0)))])
        hidden = self._convolve(features, positions)
        hidden += self._positions[positions]
        read, audio = aligned_empty(hidden.shape, np.float32), slice(len(power) // 2)
        padding = max(len(hidden) - audio.stop, DENSE_END)

        def show() -> None:
            if tap and len(tap.layers) <= tap.depth:
                rows = (
                    np.repeat(hidden, counts.astype(int), axis=0) if len(hidden) < len(positions) else hidden
                )
                tap.layers.append(rows[audio] - self._positions[audio])

        def merged(layer: int, norm: Float32) -> tuple[Float32, Float32]:
            if layer not in plan:
                return hidden, counts
            return merge(hidden, layer_norm(hidden[: len(hidden) - padding], norm), counts, plan[layer])

        show()
        for layer, (attention, feed) in enumerate(self._layers):
            hidden, counts = merged(layer, attention.norm)
            projected, read = attention.project(hidden), read[: len(hidden)]
            Memory.pack(projected, hidden.shape[1], counts).attend(projected, read, faint=_FAINT)
            attention.add_to(hidden, read)
            feed.feed_forward(hidden)
            show()
        hidden, counts = merged(len(self._layers), self._norm)
        return layer_norm(hidden, self._norm), counts

    def _convolve(self, features: Float32, positions: NDArray[np.int64]) -> Float32:
        padded, taps = np.pad(features, ((2, 2), (0, 0))), np.arange(-1, 2)
        hidden = aligned_empty((len(positions), self._positions.shape[1]), np.float32)
        for start in range(0, len(positions), _STEM_ROWS):
            own = positions[start : start + _STEM_ROWS]
            frames, places = np.unique(2 * own[:, None] + taps, return_inverse=True)
            patches = padded[frames[:, None] + taps + 2].reshape(len(frames), -1)
            first = self._first(np.pad(patches, self._filler), gelu=True)
            first[frames < 0] = 0  # the second convolution's own padding
            hidden[start : start + len(own)] = self._second(first[places].reshape(len(own), -1), gelu=True)
        return hidden
