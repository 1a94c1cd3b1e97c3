"""Embeddings of words, and the built-in way to make them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from asr.records import Word
from asr.segmentation.window import Window
from asr.speakers.clustering import Tuning
from asr.speakers.merging import MergingWeights
from asr.speakers.projection import Projection
from asr.speakers.statistics import frame_features, pooled, voice_weights
from asr.speakers.words import change_odds, window_spans
from asr.support.arrays import Float32, Floats

_BLOCK_POSITIONS = 128  # so that the wide statistics stay in the cache

EncoderLayers = Callable[[Float32], list[Float32]]
"""From mel powers to the first layers' states, as `LayerTap` describes them."""


class Embeddings(NamedTuple):
    vectors: Float32  # (words, dimensions)
    seconds: Float32  # (words,): how much voice each rests on

    def to_bytes(self) -> bytes:
        return np.c_[self.vectors, self.seconds].astype(np.float16).tobytes()

    @staticmethod
    def from_bytes(content: bytes, words: int) -> "Embeddings":
        rows = np.frombuffer(content, np.float16).reshape(words, -1)
        return Embeddings(rows[:, :-1].astype(np.float32), rows[:, -1].astype(np.float32))


class Embedder(Protocol):
    tuning: Tuning

    def embed(
        self, window: Window, spans: Floats, change_odds: Floats, frames: Float32 | None = None
    ) -> Embeddings:
        """Of the words at `spans`, in the window's seconds. A phrase's words may share a vector."""


class EncoderEmbedder:
    """Reads an encoder's first layers. It runs `encode` on a window whose `frames` it is not given."""

    # From `python -m recipes speaker-merging`. Weights of each projection's own did no better.
    tuning = Tuning(
        evidence=0.2,
        adapts=True,
        merging=MergingWeights(
            bias=0.52,
            angle=1.39,
            short_angle=-6.92,
            whitened_angle=13.16,
            leading_distance=2.06,
            spread=-7.84,
            lesser_length=2.06,
            brevity=-0.78,
            lumpiness=-1.22,
            turn_rate=0.33,
            turn_taking=8.32,
        ),
        same_voice=0.76,
    )

    def __init__(self, projection: Projection, bins: int, encode: EncoderLayers) -> None:
        self._projection, self._bins, self._encode = projection, bins, encode

    def frames(self, window: Window, layers: list[Float32]) -> Float32:
        blocks = frame_features(window.mel_power(self._bins), layers, _BLOCK_POSITIONS)
        projected = np.concatenate([features @ self._projection.matrix for features in blocks])
        return projected - self._projection.offset

    def embed(
        self, window: Window, spans: Floats, change_odds: Floats, frames: Float32 | None = None
    ) -> Embeddings:
        power = window.mel_power(self._bins)
        if frames is None:
            frames = self.frames(window, self._encode(power))
        return Embeddings(*pooled(frames, voice_weights(power)[: len(frames)], spans))


class EmbeddingGatherer:
    """Embeds words that were found earlier. Each one's vector comes from the window that has most of it."""

    def __init__(self, words: Sequence[Word]) -> None:
        self._words = words
        self._middles_s = np.array([(word.start_s + word.end_s) / 2 for word in words])
        self.embeddings = Embeddings(np.zeros((len(words), 1), np.float32), np.zeros(len(words), np.float32))

    def embed(self, window: Window, embedder: Embedder) -> None:
        start_s, end_s = window.source_time(0.0), window.source_time(window.duration_s, is_end=True)
        inside = np.flatnonzero((start_s <= self._middles_s) & (self._middles_s <= end_s))
        if words := [self._words[index] for index in inside.tolist()]:
            vectors, seconds = embedder.embed(window, window_spans(window, words), change_odds(words))
            if self.embeddings.vectors.shape[1] != vectors.shape[1]:
                blank = np.zeros((len(self._words), vectors.shape[1]), np.float32)
                self.embeddings = self.embeddings._replace(vectors=blank)
            better = seconds > self.embeddings.seconds[inside]
            self.embeddings.vectors[inside[better]] = vectors[better]
            self.embeddings.seconds[inside[better]] = seconds[better]
