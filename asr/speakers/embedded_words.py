"""A channel's words as clustering sees them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from asr.speakers.resegmentation import Labels
from asr.speakers.words import phrase_cuts
from asr.support.arrays import Float32, Floats

TINY_S = 1e-4


class Words(NamedTuple):
    vectors: Float32
    seconds: Float32
    change_odds: Floats

    def groups(self, longest_s: float) -> Labels:
        cuts = phrase_cuts(self.seconds, self.change_odds, longest_s)
        return np.repeat(np.arange(len(cuts) - 1), np.diff(cuts))

    def means(self, labels: Labels) -> tuple[Floats, Floats]:
        """For each label, the mean embedding and the seconds of voice."""
        seconds = np.maximum(self.seconds, TINY_S)
        members = csr_array((seconds, (labels, np.arange(len(labels)))))
        totals = np.bincount(labels, seconds)
        return members @ self.vectors / totals[:, None], totals


def numbered(labels: Labels) -> Labels:
    """From 0, without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12)
