"""A channel's words as clustering sees them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from asr.speakers.resegmentation import Labels
from asr.speakers.words import phrase_cuts
from asr.support.arrays import Float32, Floats

TINY_S = 1e-4
_DENSE_CELLS = 30_000  # Under it, making a sparse matrix takes longer than the product.


class Words(NamedTuple):
    vectors: Float32
    seconds: Float32
    change_odds: Floats
    traits: Float32
    """(words, axes), as a `Projection` has them, or no axes."""

    @staticmethod
    def of(vectors: Float32, seconds: Float32, change_odds: Floats, traits: int = 0) -> "Words":
        """From embeddings whose last axes are so many traits."""
        own, last = np.split(vectors, [vectors.shape[1] - traits], axis=1)
        return Words(np.ascontiguousarray(own), seconds, change_odds, last)

    def groups(self, longest_s: float) -> Labels:
        cuts = phrase_cuts(self.seconds, self.change_odds, longest_s)
        return np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))

    def means(self, labels: Labels, rows: Float32 | None = None) -> tuple[Floats, Floats]:
        """For each label, the mean of the vectors or of other `rows`, and the seconds of voice."""
        return weighted_means(
            self.vectors if rows is None else rows, np.maximum(self.seconds, TINY_S), labels
        )


def weighted_means(rows: np.ndarray, weights: np.ndarray, labels: Labels) -> tuple[Floats, Floats]:
    """For each label, the mean of its rows and their total weight."""
    totals, places = np.bincount(labels, weights), (labels, np.arange(len(labels)))
    if len(totals) * len(labels) > _DENSE_CELLS:
        return csr_array((weights, places)) @ rows / totals[:, None], totals
    members = np.zeros((len(totals), len(labels)), rows.dtype)
    members[places] = weights
    return members @ rows / totals[:, None], totals


def numbered(labels: Labels) -> Labels:
    """From 0, without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
