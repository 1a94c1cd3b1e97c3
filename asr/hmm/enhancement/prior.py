"""Priors of clean speech: switching linear dynamic models (SLDM), and GMMs as their case without memory.

Windmann, section 4.1 and appendix D.1. Component m says x[t] = A[m] x[t - 1] + b[m] + N(0, C[m]).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from asr.support.arrays import Floats

_FRAMES_PER_COMPONENT = 100  # Splitting stops before components would have fewer on average.
_STARVED = 0.05  # Of an average component's frames.
_SPLIT_DEVIATIONS = 0.5
_BORROWED_FRAMES = 2.0  # Each component sees this much of the whole data, so that none can collapse.
_VARIANCE_FLOOR = 1e-3  # Of the whole data's.


class Dynamics(NamedTuple):
    transitions: Floats  # (components, size, size)
    offsets: Floats  # (components, size)
    covariances: Floats  # (components, size, size)


@dataclass(frozen=True)
class SpeechPrior:
    """A prior of `observations @ selection.T`: the cepstra, then any principal axes of their deltas.

    `mean` and `covariance` are those of a frame about which nothing is known.
    """

    selection: Floats
    weights: Floats
    dynamics: Dynamics
    mean: Floats
    covariance: Floats

    def responsibilities(self, observations: Floats) -> Floats:
        """P(component | clean frames), as (frames, components). The first frame follows itself."""
        features = observations @ self.selection.T
        previous = np.vstack([features[:1], features[:-1]])
        whiteners = np.linalg.inv(np.linalg.cholesky(self.dynamics.covariances))
        rows = np.hstack([np.ones((len(features), 1)), previous, features], dtype=np.float32)
        errors = rows @ (whiteners @ _error_maps(*self.dynamics[:2])).mT.astype(np.float32)
        log_scales = np.log(self.weights) + np.linalg.slogdet(whiteners)[1]
        return softmax(log_scales - 0.5 * np.einsum("mtk,mtk->tm", errors, errors), axis=1)


def _error_maps(transitions: Floats, offsets: Floats) -> Floats:
    """For each component, the matrix that turns (1, x[t - 1], x[t]) into its error of prediction."""
    identities = np.broadcast_to(np.eye(offsets.shape[1]), (*offsets.shape, offsets.shape[1]))
    return np.concatenate([-offsets[..., None], -transitions, identities], axis=2)


def select_features(observations: Floats, cepstra: int, dynamic_axes: int) -> Floats:
    """The matrix that keeps the cepstra and the strongest principal axes of what follows them."""
    if dynamic_axes == 0:
        return np.eye(cepstra, observations.shape[1])
    axes = np.linalg.eigh(np.cov(observations[:, cepstra:].T))[1]
    return block_diag(np.eye(cepstra), axes[:, ::-1][:, :dynamic_axes].T)


class _Trainer:
    """EM on rows u = (1, x[t - 1], x[t]), or (1, x[t]) for a GMM, with x centred.

    Both steps are linear in the products u[i] u[j], so each is one matrix product with a table of them.
    """

    def __init__(self, previous: Floats, current: Floats) -> None:
        rows = np.hstack([np.ones((len(current), 1)), previous, current])
        self._before = slice(1, 1 + previous.shape[1])
        self._now = slice(1 + previous.shape[1], None)
        self._overall = rows.T @ rows / len(rows)
        self._floor = _VARIANCE_FLOOR * np.maximum(np.diag(self._overall), _VARIANCE_FLOOR)
        self._upper = np.triu_indices(rows.shape[1])
        singles = np.ascontiguousarray(rows.T, np.float32)
        self._products = np.vstack([singles[i] * singles[i:] for i in range(len(singles))])
        self.weights: Floats = np.ones(1)
        self._moments = self._overall[None]

    def dynamics(self) -> Dynamics:
        """The M step: least squares on each component's moments."""
        before, now, means = self._before, self._now, self._moments[:, 0]
        joint = self._moments - means[:, :, None] * means[:, None, :] + np.diag(self._floor)
        slopes = self._damped(np.linalg.solve(joint[:, before, before], joint[:, before, now]).mT)
        offsets = means[:, now] - (slopes @ means[:, before, None])[..., 0]
        errors = _error_maps(slopes, np.zeros_like(offsets))
        return Dynamics(slopes, offsets, errors @ joint @ errors.mT)

    def _damped(self, slopes: Floats) -> Floats:
        """Let no component stretch the data's spread: where noise hides the speech, it would run away."""
        if not slopes.size:
            return slopes
        root = np.linalg.cholesky((self._overall + np.diag(self._floor))[self._now, self._now])
        left, gains, right = np.linalg.svd(np.linalg.solve(root, slopes @ root))
        return root @ (left * np.minimum(gains, 1)[:, None]) @ right @ np.linalg.inv(root)

    def double(self, iterations: int) -> None:
        count = len(self.weights)
        weights, dynamics = self.weights, self.dynamics()
        fed = weights >= _STARVED / count
        weights, dynamics = weights[fed], Dynamics(*(part[fed] for part in dynamics))
        while missing := 2 * count - len(weights):
            weights, dynamics = _split(weights, dynamics, np.argsort(-weights)[:missing])
        for _ in range(iterations):
            self._step(weights, dynamics)
            weights, dynamics = self.weights, self.dynamics()

    def _step(self, weights: Floats, dynamics: Dynamics) -> None:
        errors, covariances = _error_maps(*dynamics[:2]), dynamics.covariances
        forms = -0.5 * errors.mT @ np.linalg.solve(covariances, errors)
        forms[:, 0, 0] += np.log(weights) - 0.5 * np.linalg.slogdet(covariances)[1]
        rows, columns = self._upper
        coefficients = forms[:, rows, columns] * np.where(rows == columns, 1, 2)
        scores = coefficients.astype(np.float32) @ self._products
        shares = softmax(np.maximum(scores - scores.max(axis=0), -30), axis=0)  # Subnormals are slow.
        sums = np.empty_like(forms)
        sums[:, rows, columns] = sums[:, columns, rows] = shares @ self._products.T
        sums += _BORROWED_FRAMES * self._overall
        counts = sums[:, 0, 0]
        self.weights, self._moments = counts / counts.sum(), sums / counts[:, None, None]


def _split(weights: Floats, dynamics: Dynamics, chosen: np.ndarray) -> tuple[Floats, Dynamics]:
    """Halve the chosen components along their widest axis."""
    variances, axes = np.linalg.eigh(dynamics.covariances[chosen])
    shift = _SPLIT_DEVIATIONS * np.sqrt(variances[:, -1:]) * axes[:, :, -1]
    parents = np.concatenate([np.arange(len(weights)), chosen])
    halves = Dynamics(*(part[parents] for part in dynamics))
    halves.offsets[chosen] -= shift
    halves.offsets[len(weights) :] += shift
    return weights[parents] / np.bincount(parents)[parents], halves


def _uncentre(dynamics: Dynamics, mean: Floats) -> Dynamics:
    transitions = dynamics.transitions if dynamics.transitions.size else np.zeros_like(dynamics.covariances)
    return Dynamics(transitions, dynamics.offsets + mean - transitions @ mean, dynamics.covariances)


def train_priors(
    utterances: Sequence[Floats], selection: Floats, components: int, *, memory: bool, iterations: int = 6
) -> Iterator[SpeechPrior]:
    """Yield priors of 1, 2, 4 ... `components`, as far as the data allow: SLDMs with `memory`, else GMMs.

    Each split is followed by `iterations` of EM.
    """
    sequences = [observations @ selection.T for observations in utterances]
    current = np.vstack([sequence[1:] for sequence in sequences])
    previous = np.vstack([sequence[:-1] for sequence in sequences])
    mean = current.mean(axis=0)
    covariance = np.atleast_2d(np.cov(current.T)) + _VARIANCE_FLOOR * np.eye(len(mean))
    trainer = _Trainer(previous - mean if memory else previous[:, :0], current - mean)
    while True:
        yield SpeechPrior(selection, trainer.weights, _uncentre(trainer.dynamics(), mean), mean, covariance)
        if 2 * len(trainer.weights) > min(components, len(current) / _FRAMES_PER_COMPONENT):
            return
        trainer.double(iterations)
