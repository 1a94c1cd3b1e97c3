"""Measures of word confidences. Each takes the confidences, then whether each word is right.

A measure is NaN where it is not defined: without words, or where it needs both right and wrong ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# Keeps one confidently wrong word from making the cross entropy infinite.
_LEAST_PROBABILITY = 1e-7


class ReliabilityBin(NamedTuple):
    low: float
    high: float
    words: int
    confidence: float
    accuracy: float


def nce(confidences: ArrayLike, correct: ArrayLike) -> float:
    """NIST's normalised cross entropy: 1 is perfect, 0 is what the mean accuracy would score."""
    scores, right = _arrays(confidences, correct)
    if right.all() or not right.any():
        return math.nan
    return 1 - _cross_entropy(scores, right) / _cross_entropy(np.full(len(right), right.mean()), right)


def ece(confidences: ArrayLike, correct: ArrayLike, *, bins: int = 10) -> float:
    """Expected calibration error: the mean gap between confidence and accuracy over equally wide bins."""
    filled = reliability_bins(confidences, correct, bins=bins)
    if not filled:
        return math.nan
    gaps = [abs(each.confidence - each.accuracy) for each in filled]
    return float(np.average(gaps, weights=[each.words for each in filled]))


def auc(confidences: ArrayLike, correct: ArrayLike) -> float:
    """The chance that a right word is more confident than a wrong one. A tie counts half."""
    scores, right = _arrays(confidences, correct)
    if right.all() or not right.any():
        return math.nan
    wrong = np.sort(scores[~right])
    below = np.searchsorted(wrong, scores[right], "left") + np.searchsorted(wrong, scores[right], "right")
    return float(below.mean() / 2 / len(wrong))


def error_share(confidences: ArrayLike, correct: ArrayLike, *, least_confident: float = 0.1) -> float:
    """The share of all wrong words that lies in the least confident part of the words."""
    scores, right = _arrays(confidences, correct)
    if right.all():
        return math.nan
    # Words of equal confidence share their errors evenly, so that their order does not matter.
    _, level, words = np.unique(scores, return_inverse=True, return_counts=True)
    errors = np.cumsum(np.bincount(level, weights=~right))
    found = np.interp(least_confident * len(scores), np.r_[0, np.cumsum(words)], np.r_[0, errors])
    return float(found / errors[-1])


def reliability_bins(confidences: ArrayLike, correct: ArrayLike, *, bins: int = 10) -> list[ReliabilityBin]:
    """Mean confidence and accuracy in each of the equally wide bins that holds a word."""
    scores, right = _arrays(confidences, correct)
    indices = np.clip((scores * bins).astype(int), 0, bins - 1)
    members = {index: indices == index for index in np.unique(indices).tolist()}
    return [
        ReliabilityBin(
            index / bins,
            (index + 1) / bins,
            int(inside.sum()),
            float(scores[inside].mean()),
            float(right[inside].mean()),
        )
        for index, inside in members.items()
    ]


def _arrays(confidences: ArrayLike, correct: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    scores, right = np.asarray(confidences, dtype=float), np.asarray(correct, dtype=bool)
    if scores.ndim != 1 or scores.shape != right.shape:
        raise ValueError(f"expected one label a confidence, got shapes {scores.shape} and {right.shape}")
    return scores, right


def _cross_entropy(scores: np.ndarray, right: np.ndarray) -> float:
    return float(-np.log(np.maximum(np.where(right, scores, 1 - scores), _LEAST_PROBABILITY)).mean())
