"""Embeddings of words, and the built-in way to make them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from asr.records import Word
from asr.segmentation.window import Window
from asr.speakers.clustering import Tuning
from asr.speakers.overlap import overlap_chances
from asr.speakers.projection import Projection
from asr.speakers.statistics import EarlyEncoder, pooled, slower, voice_weights
from asr.speakers.words import change_odds, window_spans
from asr.support.arrays import Float32, Floats


class Embeddings(NamedTuple):
    vectors: Float32  # (words, dimensions)
    seconds: Float32  # (words,): how much voice each rests on
    overlaps: Float32  # (words,): the chance that another speaks meanwhile

    def to_bytes(self) -> bytes:
        return np.c_[self.vectors, self.seconds, self.overlaps].astype(np.float16).tobytes()

    @staticmethod
    def from_bytes(content: bytes, words: int) -> "Embeddings":
        rows = np.frombuffer(content, np.float16).reshape(words, -1).astype(np.float32)
        return Embeddings(rows[:, :-2], rows[:, -2], rows[:, -1])


class Embedder(Protocol):
    tuning: Tuning

    def embed(
        self, window: Window, spans: Floats, change_odds: Floats, frames: Float32 | None = None
    ) -> Embeddings:
        """Of the words at `spans`, in the window's seconds. A phrase's words may share a vector."""


class EncoderEmbedder:
    """Reads an encoder's first layers. It runs them on a window whose `frames` it is not given."""

    def __init__(self, projection: Projection, encoder: EarlyEncoder, tuning: Tuning) -> None:
        self.tuning, self._encoder, self._overlap_layers = tuning, encoder, projection.overlap[2:]
        maps = [(projection.matrix, projection.offset), projection.traits, projection.overlap]
        self._matrix, self._offset = (np.hstack([each[part] for each in maps if each]) for part in (0, 1))
        self._width, self._pace = len(projection.offset) + self.tuning.traits, projection.pace

    def frames(self, window: Window, layers: list[Float32] | None = None) -> Float32:
        blocks = self._encoder.features(window, layers)
        return np.concatenate([features @ self._matrix for features in blocks]) - self._offset

    def embed(
        self, window: Window, spans: Floats, change_odds: Floats, frames: Float32 | None = None
    ) -> Embeddings:
        frames = self.frames(window) if frames is None else frames
        weights, chances = (
            voice_weights(window.mel_power(self._encoder.bins)),
            np.zeros(len(frames), np.float32),
        )
        if self._overlap_layers:
            chances = overlap_chances(frames[:, self._width :], self._overlap_layers)
        frames, chances = (
            slower(each, self._pace, len(weights)) for each in (frames[:, : self._width], chances)
        )
        vectors, seconds = pooled(frames, weights * (1.001 - chances), spans)
        return Embeddings(vectors, seconds, pooled(chances[:, None], np.ones_like(chances), spans)[0][:, 0])


class EmbeddingGatherer:
    """Embeds words that were found earlier. Each one's vector comes from the window that has most of it."""

    def __init__(self, words: Sequence[Word]) -> None:
        self._words = words
        self._middles_s = np.array([(word.start_s + word.end_s) / 2 for word in words])
        self.embeddings = Embeddings(
            np.zeros((len(words), 1), np.float32), *np.zeros((2, len(words)), np.float32)
        )

    def embed(self, window: Window, embedder: Embedder) -> None:
        start_s, end_s = window.source_time(0.0), window.source_time(window.duration_s, is_end=True)
        inside = np.flatnonzero((start_s <= self._middles_s) & (self._middles_s <= end_s))
        if words := [self._words[index] for index in inside.tolist()]:
            found = embedder.embed(window, window_spans(window, words), change_odds(words))
            if self.embeddings.vectors.shape[1] != found.vectors.shape[1]:
                blank = np.zeros((len(self._words), found.vectors.shape[1]), np.float32)
                self.embeddings = self.embeddings._replace(vectors=blank)
            better = found.seconds > self.embeddings.seconds[inside]
            for gathered, new in zip(self.embeddings, found, strict=True):
                gathered[inside[better]] = new[better]
