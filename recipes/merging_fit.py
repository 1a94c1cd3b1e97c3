"""Fits the model that merges clusters, to the pairs that clustering meets in recordings of known speakers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from asr.settings.speakers import MOST_SPEAKERS
from asr.speakers.clustering import (
    FIRST_CLUSTERS,
    Tuning,
    find_speakers,
    first_clusters,
    linking_steps,
    merging_steps,
)
from asr.speakers.embedded_words import Words
from asr.speakers.merging import MergingWeights
from asr.speakers.resegmentation import Labels
from asr.support.arrays import Floats, Mask

_MOST_SPARE_CLUSTERS = 4  # Earlier steps decide nothing.
_NEWTON_STEPS = 12


class Pairs(NamedTuple):
    """The pairs of clusters at one step."""

    features: Floats  # (pairs, features)
    are_two: Mask
    weight: float = 1.0


def pairs_met(words: Words, said: Mask, tuning: Tuning) -> Iterator[Pairs]:
    """On the way down to one cluster. `said` is (words, speakers); a cluster belongs to its main one."""
    first, count = first_clusters(words, FIRST_CLUSTERS, 1, tuning), len(set(said.argmax(axis=1)))
    for labels, features in merging_steps(words, first, (1, 1), tuning):
        if 1 < len(features) <= count + _MOST_SPARE_CLUSTERS:
            kept = np.triu_indices(len(features), 1)
            yield Pairs(features[kept], _are_two(labels, said)[kept])


def links_met(words: Words, said: Mask, tuning: Tuning, moved: Mask) -> Iterator[Pairs]:
    """Among the clusters that merging leaves. `moved` are the words in another room or line.

    One voice in one room and line was for merging to join.
    """
    merged = find_speakers(words, (1, MOST_SPEAKERS), tuning._replace(linking=None))
    labels, features = next(linking_steps(words, merged, 1, tuning))
    are_two, sides = _are_two(labels, said), np.bincount(labels, moved - 0.5) > 0
    if (kept := np.triu(are_two | (sides[:, None] != sides))).any():
        yield Pairs(features[kept], are_two[kept])


def _are_two(labels: Labels, said: Mask) -> Mask:
    owners = (np.eye(labels.max() + 1)[labels].T @ said).argmax(axis=1)
    return owners[:, None] != owners


def fit_merging(steps: Iterable[Pairs], ridge: float = 1e-4) -> MergingWeights:
    """Logistic regression in which a step counts by its weight, however many pairs it has."""
    own_features, own_truth, own_weights = zip(*steps, strict=True)
    features, are_two = np.concatenate(own_features), np.concatenate(own_truth)
    sizes = [len(each) for each in own_truth]
    shares = np.repeat(np.divide(own_weights, sizes), sizes) / sum(own_weights)
    weights, prior = np.zeros(features.shape[1]), np.diag(ridge * features.var(axis=0) + 1e-9)
    for _ in range(_NEWTON_STEPS):
        chances = expit(features @ weights)
        curvature = (features.T * shares * chances * (1 - chances)) @ features + prior
        weights -= np.linalg.solve(curvature, features.T @ (shares * (chances - are_two)) + prior @ weights)
    return MergingWeights(*weights.round(2).tolist())
