"""Fits the model that merges clusters, to the pairs that clustering meets in recordings of known speakers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from asr.speakers.clustering import FIRST_CLUSTERS, Tuning, first_clusters, merging_steps
from asr.speakers.embedded_words import Words
from asr.speakers.merging import MergingWeights
from asr.support.arrays import Floats, Mask

_MOST_SPARE_CLUSTERS = 4  # Earlier steps decide nothing.
_RIDGE, _NEWTON_STEPS = 1e-4, 12


class Pairs(NamedTuple):
    """The pairs of clusters at one step."""

    features: Floats  # (pairs, features)
    are_two: Mask
    weight: float = 1.0


def pairs_met(words: Words, said: Mask, tuning: Tuning) -> Iterator[Pairs]:
    """On the way down to one cluster. `said` is (words, speakers); a cluster belongs to its main one."""
    first = first_clusters(words, FIRST_CLUSTERS, 1, tuning)
    for labels, features in merging_steps(words, first, (1, 1), tuning):
        if 1 < len(features) <= said.any(axis=0).sum() + _MOST_SPARE_CLUSTERS:
            owners = (np.eye(len(features))[labels].T @ said).argmax(axis=1)
            rows, columns = np.triu_indices(len(features), 1)
            yield Pairs(features[rows, columns], owners[rows] != owners[columns])


def fit_merging(steps: Iterable[Pairs]) -> MergingWeights:
    """Logistic regression in which a step counts by its weight, however many pairs it has."""
    own_features, own_truth, own_weights = zip(*steps, strict=True)
    features, are_two = np.concatenate(own_features), np.concatenate(own_truth)
    sizes = [len(each) for each in own_truth]
    shares = np.repeat(np.divide(own_weights, sizes), sizes) / sum(own_weights)
    weights, ridge = np.zeros(features.shape[1]), np.diag(_RIDGE * features.var(axis=0) + 1e-9)
    for _ in range(_NEWTON_STEPS):
        chances = expit(features @ weights)
        curvature = (features.T * shares * chances * (1 - chances)) @ features + ridge
        weights -= np.linalg.solve(curvature, features.T @ (shares * (chances - are_two)) + ridge @ weights)
    return MergingWeights(*weights.round(2).tolist())
