"""State likelihoods of uncertain features (Windmann, section 6.1) and of the CMHMM (chapter 7)."""

import numpy as np

from asr.hmm.enhancement import lanes
from asr.hmm.enhancement.lanes import Lanes
from asr.kernels.simd import LANES, kernel, maximum, splat
from asr.states.acoustic import AcousticModel
from asr.states.vts import Gaussians
from asr.support.arrays import Float32, Floats

CMHMM_SCALE = 0.3  # The power of a component's likelihood in the update of its weight.
_FACTORS_PER_LOG = 10  # So many scaled variances multiply without leaving float32.


def equivalent_observations(posterior: Gaussians, prior: Gaussians, cap: float) -> Gaussians:
    """The Gaussian posterior / prior, with the posterior's variance held to `cap` of the prior's."""
    share = np.minimum(posterior.variances / prior.variances, cap)
    return Gaussians(
        (posterior.means - share * prior.means) / (1 - share), prior.variances * share / (1 - share)
    )


class StateScorer:
    """Scores features under Gaussians widened by the features' own variances.

    With `successions`, P(component | last frame's component) as (states, last, next), each state's weights
    follow the frames. The thesis filters them along the best path into a state. Here a state continues its
    own filter with its probability of staying, and else starts afresh, so that any search can use the table.
    """

    def __init__(self, model: AcousticModel, successions: Floats | None = None) -> None:
        mixtures = model.mixtures
        self._state_count, self._scales = len(model.stay), mixtures.variances.mean(axis=(0, 1))
        if successions is None:
            transitions = np.zeros((self._state_count, 0, 0))
        else:
            stay = model.stay[:, None, None]
            transitions = stay * successions + (1 - stay) * mixtures.weights[:, None]
        self._tables = (
            lanes.to_lanes(mixtures.weights),
            lanes.to_lanes(transitions),
            lanes.to_lanes(mixtures.means / np.sqrt(self._scales)),
            lanes.to_lanes(mixtures.variances / self._scales),
        )

    def score(self, features: Gaussians) -> Float32:
        means = np.ascontiguousarray(features.means / np.sqrt(self._scales), np.float32)
        variances = np.ascontiguousarray(features.variances / self._scales, np.float32)
        scores = _score(*self._tables, means, variances).reshape(len(means), -1)[:, : self._state_count]
        return scores - np.float32(0.5 * np.log(2 * np.pi * self._scales).sum())


@lanes.inlined
def _log_density(
    means: Lanes, variances: Lanes, component: int, frame: Float32, uncertainty: Float32
) -> Lanes:
    cost = splat(0)
    for first in range(0, len(frame), _FACTORS_PER_LOG):
        volume = splat(1)
        for k in range(first, min(first + _FACTORS_PER_LOG, len(frame))):
            variance, error = variances[component, k] + uncertainty[k], means[component, k] - frame[k]
            cost += error * error / variance
            volume = volume * variance
        cost += lanes.log(volume)
    return -0.5 * cost


@lanes.helper
def _filter_weights(weights: Lanes, densities: Lanes, transitions: Lanes) -> None:
    """Weigh the components by their log `densities`, which this overwrites, and predict the next weights."""
    mass = splat(0)
    for m in range(len(weights)):
        densities[m] = weights[m] * lanes.exp(CMHMM_SCALE * densities[m])
        mass += densities[m]
    for m in range(len(weights)):
        weight = splat(0)
        for last in range(len(weights)):
            weight += densities[last] * transitions[last, m]
        weights[m] = weight / mass


@kernel
def _score(
    priors: Float32,
    transitions: Float32,
    means: Float32,
    variances: Float32,
    frames: Float32,
    uncertainties: Float32,
) -> Float32:
    """The tables hold a state a lane. Returns (frames, groups, LANES)."""
    groups, components = priors.shape[:2]
    result = np.empty((len(frames), groups, LANES), np.float32)
    scores, weights, densities = lanes.vectors(result), lanes.zeros((components,)), lanes.zeros((components,))
    absent = lanes.zeros((components,))
    for group in range(groups):
        group_means, group_variances = lanes.vectors(means)[group], lanes.vectors(variances)[group]
        group_transitions = lanes.vectors(transitions)[group]
        for m in range(components):
            weights[m] = lanes.vectors(priors)[group, m]
            absent[m] = 1e10 * maximum(1 - weights[m] * 1e30, 0)  # Keeps unused components from the peak.
        for t in range(len(frames)):
            frame, uncertainty = frames[t], uncertainties[t]
            peak, mass = splat(-1e30), splat(0)
            for m in range(components):
                densities[m] = _log_density(group_means, group_variances, m, frame, uncertainty) - absent[m]
                peak = maximum(peak, densities[m])
            for m in range(components):
                densities[m] = densities[m] - peak
                mass += weights[m] * lanes.exp(densities[m])
            scores[t, group] = peak + lanes.log(mass)
            if transitions.size:
                _filter_weights(weights, densities, group_transitions)
    return result
