"""A learned feature transform: LDA, then the rotation that best suits diagonal Gaussians (Gales 1999)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from asr.hmm.front_ends.transform import FeatureTransform
from asr.hmm.training.corpus import Corpus, Shard, merged
from asr.hmm.training.monophones import aligned_states
from asr.hmm.training.tree import sum_by
from asr.states.tying import SILENCE, Tying
from asr.support.arrays import Float64
from asr.support.sums import Additive

_REACH = 4
_DIMENSIONS = 40
_ROTATION_ROUNDS = 40
_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class _Scatter(Additive):
    """Each state's frame count and sum, and the sum of outer products for each state or for all."""

    counts: Float64
    sums: Float64
    products: Float64

    @property
    def means(self) -> Float64:
        return self.sums / np.maximum(self.counts, 1)[:, None]


def learn_transform(
    corpus: Corpus, tying: Tying, dimensions: int, *, subtract_mean: bool
) -> FeatureTransform:
    """The transform that best parts the speech states of the corpus, whose statics have `dimensions`."""
    splicing = FeatureTransform(np.eye((2 * _REACH + 1) * dimensions, dtype=np.float32), subtract_mean)
    projection = _discriminants(merged(corpus.map(_scatter, tying, splicing, by_state=False)))
    projecting = FeatureTransform(projection.astype(np.float32), subtract_mean)
    scatter = merged(corpus.map(_scatter, tying, projecting, by_state=True))
    covariances = scatter.products / np.maximum(scatter.counts, 1)[:, None, None]
    covariances -= np.einsum("si,sj->sij", scatter.means, scatter.means)
    rotation = semi_tied_rotation(scatter.counts, covariances + _RIDGE * np.eye(len(projection)))
    return FeatureTransform((rotation @ projection).astype(np.float32), subtract_mean)


def semi_tied_rotation(counts: Float64, covariances: Float64) -> Float64:
    """The matrix under which the covariances lose the least likelihood by being made diagonal, row by row."""
    rotation = np.eye(covariances.shape[1])
    for _ in range(_ROTATION_ROUNDS):
        variances = np.sum(covariances @ rotation.T * rotation.T, axis=1)
        for row, weighted in enumerate(np.tensordot((counts[:, None] / variances).T, covariances, 1)):
            cofactors = np.linalg.inv(rotation)[:, row]
            direction = np.linalg.solve(weighted, cofactors)
            rotation[row] = direction * np.sqrt(counts.sum() / (direction @ cofactors))
    return rotation


def _discriminants(scatter: _Scatter) -> Float64:
    frames, explained = scatter.counts.sum(), scatter.sums.T @ scatter.means
    mean = scatter.sums.sum(axis=0) / frames
    within = (scatter.products[0] - explained) / frames + _RIDGE * np.eye(len(mean))
    _, directions = scipy.linalg.eigh(explained / frames - np.outer(mean, mean), within)
    return directions.T[::-1][:_DIMENSIONS]


def _scatter(shard: Shard, tying: Tying, transform: FeatureTransform, *, by_state: bool) -> _Scatter:
    size = len(transform.matrix)
    counts, sums = np.zeros(tying.state_count), np.zeros((tying.state_count, size))
    products = np.zeros((tying.state_count if by_state else 1, size, size))
    for utterance, aligned in aligned_states(shard, tying):
        is_speech = tying.state_phones[aligned] != SILENCE
        features, states = transform.apply(utterance.statics)[is_speech], aligned[is_speech]
        counts += np.bincount(states, minlength=len(counts))
        sums += sum_by(states, features, len(counts))
        groups = states if by_state else np.zeros_like(states)
        for group in np.unique(groups):
            members = features[groups == group]
            products[group] += members.T @ members
    return _Scatter(counts, sums, products)
