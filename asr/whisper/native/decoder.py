"""Whisper's decoder, run on rows that may belong to different windows, views and hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asr.kernels.attention import Memory
from asr.kernels.decoding import Indices, attend_to_past
from asr.kernels.linear import Floats, layer_norm
from asr.whisper.native.layers import Block
from asr.whisper.native.weights import Weights


@dataclass(frozen=True)
class Rows:
    """One token a row. `runs` gives, in order, each encoding's memories (one a layer) and its row count."""

    tokens: Indices
    pasts: Indices
    lengths: Indices
    runs: Sequence[tuple[Sequence[Memory], int]]


class Decoder:
    def __init__(self, weights: Weights, layer_count: int) -> None:
        self._embeddings, self._positions = weights.array("embeddings"), weights.array("decoder.positions")
        self._norm = weights.array("decoder.norm")
        self._memory_layers = [
            weights.linear(f"decoder.{index}.cross_memory") for index in range(layer_count)
        ]
        self._layers = [
            (
                Block(weights, f"{name}.self"),
                Block(weights, f"{name}.cross", "query"),
                Block(weights, f"{name}.feed"),
            )
            for name in (f"decoder.{index}" for index in range(layer_count))
        ]
        self.logits = weights.linear("projection")
        self.max_length, self.width = self._positions.shape

    def memories(self, states: Floats, counts: Floats) -> list[Memory]:
        return [Memory.pack(layer(states), self.width, counts) for layer in self._memory_layers]

    def new_cache(self, slots: int) -> NDArray[np.uint16]:
        return np.empty((len(self._layers), slots, 2 * self.width), np.uint16)

    def __call__(self, rows: Rows, cache: NDArray[np.uint16]) -> tuple[Floats, list[Floats]]:
        """The rows' final states, and each layer's queries to the audio."""
        hidden = self._embeddings[rows.tokens] + self._positions[rows.lengths - 1]
        read, queries = np.empty_like(hidden), []
        for index, (own, cross, feed) in enumerate(self._layers):
            own.add_to(hidden, attend_to_past(own.project(hidden), cache[index], rows.pasts, rows.lengths))
            queries.append(cross.project(hidden))
            first = 0
            for memories, count in rows.runs:
                memories[index].attend(queries[-1][first : first + count], read[first : first + count])
                first += count
            cross.add_to(hidden, read)
            feed.feed_forward(hidden)
        return layer_norm(hidden, self._norm), queries

    def read(self, tokens: Sequence[int], memories: Sequence[Memory]) -> tuple[Floats, list[Floats]]:
        """Run one known sequence in a single step."""
        slots = np.arange(len(tokens), dtype=np.int32)
        rows = Rows(
            np.array(tokens, np.int32), np.tile(slots, (len(slots), 1)), slots + 1, [(memories, len(slots))]
        )
        return self(rows, self.new_cache(len(slots)))
