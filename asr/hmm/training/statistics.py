"""Sufficient statistics of an acoustic model, and its re-estimation from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asr.states.acoustic import AcousticModel
from asr.states.mixtures import Mixtures, quadratic_terms
from asr.support.arrays import Float64
from asr.support.kernel_cache import cached_njit
from asr.support.sums import Additive

_VARIANCE_FLOOR = 0.01
"""As a share of the variance of all frames."""
_PRIOR_FRAMES = 20.0
"""The weight of a state's pooled variance in each of its components'."""
_LEAST_FRAMES = 3.0
_FRAMES_PER_COMPONENT = 40
_SPLIT_DISTANCE = 1.3
"""How far each half of a component moves, in standard deviations over all dimensions together."""
_STAY_RANGE = (0.05, 0.98)


@dataclass(eq=False)
class Statistics(Additive):
    """`moments` sums (1, x, x²) for each state and component."""

    moments: Float64
    stays: Float64
    log_likelihood: float = 0.0

    @classmethod
    def empty(cls, mixtures: Mixtures) -> "Statistics":
        states, components, dimensions = mixtures.means.shape
        return cls(np.zeros((states, components, 1 + 2 * dimensions)), np.zeros(states))

    @property
    def occupancy(self) -> Float64:
        """The frames of each state."""
        return self.moments[:, :, 0].sum(axis=1)

    def add(
        self,
        mixtures: Mixtures,
        features: NDArray[np.floating],
        frames: NDArray[np.integer],
        states: NDArray[np.integer],
        weights: Float64 | None = None,
        stays: Float64 | None = None,
    ) -> None:
        """Count frames towards states. The last four arrays are parallel, as in `StatePosteriors`."""
        entries = frames.astype(np.int32), states.astype(np.int32)
        weights = np.ones(len(frames)) if weights is None else weights
        terms = quadratic_terms(features)
        self.log_likelihood += _accumulate(mixtures.coefficients, terms, *entries, weights, self.moments)
        if stays is not None:
            self.stays += np.bincount(states, stays, len(self.stays))


def mean_and_variance(moments: Float64) -> tuple[Float64, Float64]:
    """From sums of (1, x, x²) along the last axis."""
    means, squares = np.split(moments[..., 1:] / np.maximum(moments[..., :1], 1e-10), 2, axis=-1)
    return means, squares - means**2


def variance_floor(moments: Float64) -> Float64:
    _, overall = mean_and_variance(moments.reshape(-1, moments.shape[-1]).sum(axis=0))
    return np.maximum(_VARIANCE_FLOOR * overall, 1e-6)


def reestimate(model: AcousticModel, statistics: Statistics) -> AcousticModel:
    """The M step. A component with next to no frames is dropped, and such a state is left as it was."""
    old, counts = model.mixtures, statistics.moments[:, :, :1]
    means, variances = mean_and_variance(statistics.moments)
    pooled = np.sum(counts * variances, 1, keepdims=True) / np.maximum(counts.sum(1, keepdims=True), 1e-10)
    variances = (counts * variances + _PRIOR_FRAMES * pooled) / (counts + _PRIOR_FRAMES)
    variances = np.maximum(variances, variance_floor(statistics.moments))
    seen = counts >= _LEAST_FRAMES
    state_seen = np.count_nonzero(seen, axis=(1, 2)) > 0
    weights = np.where(state_seen[:, None], (counts * seen)[:, :, 0], old.weights)
    mixtures = Mixtures(
        (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32),
        np.where(seen, means, old.means).astype(np.float32),
        np.where(seen, variances, old.variances).astype(np.float32),
    )
    stay = np.clip(statistics.stays / np.maximum(statistics.occupancy, 1e-10), *_STAY_RANGE)
    return AcousticModel(model.tying, mixtures, np.where(state_seen, stay, model.stay))


def split(mixtures: Mixtures, occupancy: Float64, components: int) -> Mixtures:
    """Halve each state's heaviest components until it has `components`, or as many as its frames support."""
    padding = ((0, 0), (0, components - mixtures.weights.shape[1]), (0, 0))
    weights = np.pad(mixtures.weights, padding[:2])
    means = np.pad(mixtures.means, padding)
    variances = np.pad(mixtures.variances, padding, constant_values=1)
    wanted = np.minimum(components, occupancy // _FRAMES_PER_COMPONENT)
    signs, step = np.random.default_rng(components), _SPLIT_DISTANCE / np.sqrt(means.shape[2])
    while len(states := np.flatnonzero(np.count_nonzero(weights, axis=1) < wanted)):
        heaviest, free = (states, weights[states].argmax(axis=1)), (states, weights[states].argmin(axis=1))
        offsets = signs.choice([-step, step], means[heaviest].shape) * np.sqrt(variances[heaviest])
        weights[heaviest] /= 2
        weights[free], variances[free] = weights[heaviest], variances[heaviest]
        means[free] = means[heaviest] + offsets
        means[heaviest] -= offsets
    return Mixtures(weights, means, variances)


@cached_njit(fastmath=True)
def _accumulate(
    coefficients: np.ndarray,
    terms: np.ndarray,
    frames: np.ndarray,
    states: np.ndarray,
    weights: np.ndarray,
    moments: np.ndarray,
) -> float:
    components, _, term_count = coefficients.shape
    shares = np.empty(components)
    log_likelihood = 0.0
    for entry in range(len(frames)):
        frame, state = frames[entry], states[entry]
        peak, total = -1e30, 0.0
        for component in range(components):
            density = np.float32(0)
            for term in range(term_count):
                density += coefficients[component, state, term] * terms[frame, term]
            shares[component], peak = density, max(peak, float(density))
        for component in range(components):
            shares[component] = np.exp(max(shares[component] - peak, -50.0))
            total += shares[component]
        log_likelihood += weights[entry] * (peak + np.log(total))
        for component in range(components):
            share = weights[entry] * shares[component] / total
            if share > 1e-5:
                for term in range(term_count):
                    moments[state, component, term] += share * terms[frame, term]
    return log_likelihood
