"""Fitting a window's features to the states that the last pass found in it.

Feature-space MLLR (Gales 1998) takes up what neither the front end nor the compensation knows of: the voice,
and the front end's own distortion. A window is short, so a prior holds the transform near the identity.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from asr.states.mixtures import Mixtures
from asr.states.vts import Gaussians
from asr.support.arrays import Floats

_PRIOR_FRAMES = 500.0
_LEAST_FRAMES = 500  # With fewer, the transform mostly learns the first pass's errors.
_LEAST_POSTERIOR = 0.02
_SWEEPS = 4


class Stretch(NamedTuple):
    """Some of a window's frames, and the mixtures that describe them."""

    frames: np.ndarray | slice
    mixtures: Mixtures


def adapt_features(features: Gaussians, stretches: Sequence[Stretch], posteriors: Floats) -> Gaussians:
    """The affine image of the features that the states' `posteriors` (frames, states) make likeliest."""
    count, size = features.means.shape
    if count < _LEAST_FRAMES:
        return features
    precisions, pulls = np.empty((2, count, size))
    for frames, mixtures in stretches:
        part = Gaussians(features.means[frames], features.variances[frames])
        precisions[frames], pulls[frames] = _targets(part, mixtures, posteriors[frames])
    rows, identity = np.column_stack([features.means, np.ones(count)]), np.eye(size, size + 1)
    # The prior stands for frames like these, with a little spread of their own, that need no transform.
    moments = rows.T @ rows / count + 0.01 * identity.T @ (identity / precisions.mean(axis=0)[:, None])
    prior = _PRIOR_FRAMES * precisions.mean(axis=0)[:, None, None] * moments
    quadratic = prior + np.array([(rows.T * weights) @ rows for weights in precisions.T])
    linear = pulls.T @ rows + np.einsum("ijk,ik->ij", prior, identity) - _PRIOR_FRAMES * identity
    matrix = _likeliest(quadratic, linear, count + _PRIOR_FRAMES)
    return features._replace(means=(rows @ matrix.T).astype(np.float32))


def _targets(features: Gaussians, mixtures: Mixtures, posteriors: Floats) -> tuple[Floats, Floats]:
    """Each frame's expected precision, and expected mean times precision, over its Gaussians."""
    frames, states = np.nonzero(posteriors >= np.minimum(posteriors.max(axis=1), _LEAST_POSTERIOR)[:, None])
    members = csr_array(
        (posteriors[frames, states], (frames, np.arange(len(frames)))), (len(posteriors), len(frames))
    )
    means = mixtures.means[states]
    precisions = 1 / (mixtures.variances[states] + features.variances[frames, None])
    costs = np.sum((features.means[frames, None] - means) ** 2 * precisions - np.log(precisions), axis=2)
    shares = softmax(np.log(mixtures.weights[states] + 1e-30) - 0.5 * costs, axis=1)[:, None]
    mass = members.sum(axis=1)[:, None]
    return members @ (shares @ precisions)[:, 0] / mass, members @ (shares @ (means * precisions))[
        :, 0
    ] / mass


def _likeliest(quadratic: Floats, linear: Floats, frames: float) -> Floats:
    """Maximise frames log det A + Σ (w[i] linear[i] - w[i] quadratic[i] w[i] / 2) by rows w of [A b]."""
    size, inverses = len(linear), np.linalg.inv(quadratic)
    matrix, undo = np.eye(size, size + 1), np.eye(size)
    for row in np.tile(np.arange(size), _SWEEPS):
        cofactors = np.append(undo[:, row], 0)
        direction = inverses[row] @ cofactors
        square, cross = cofactors @ direction, linear[row] @ direction
        length = (np.sqrt(cross**2 + 4 * square * frames) - cross) / (2 * square)
        best = length * direction + inverses[row] @ linear[row]
        change = (best - matrix[row])[:size] @ undo
        undo -= np.outer(undo[:, row], change) / (1 + change[row])  # Sherman and Morrison.
        matrix[row] = best
    return matrix
