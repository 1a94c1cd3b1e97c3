"""One diagonal Gaussian mixture for each HMM state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Scores = NDArray[np.float32]
"""Log-likelihoods as (frames, states). Alignment and search see the audio through nothing else."""

_BLOCK_VALUES = 1 << 20
_LOG_ZERO = -1e30
# Smaller exponents would give subnormal numbers, which are slow, and change no float32 sum.
_LEAST_EXPONENT = -30.0


@dataclass(frozen=True, eq=False)
class Mixtures:
    """`weights` is (states, components); `means` and `variances` add the feature dimension.

    A state with fewer components than the largest has weight 0 for the rest.
    """

    weights: NDArray[np.float32]
    means: NDArray[np.float32]
    variances: NDArray[np.float32]

    @cached_property
    def coefficients(self) -> NDArray[np.float32]:
        """(components, states, terms): a weighted log density is their product with `quadratic_terms`."""
        precisions = 1 / self.variances.astype(np.float64)
        log_weights = np.log(self.weights, out=np.full(self.weights.shape, _LOG_ZERO), where=self.weights > 0)
        constants = log_weights + 0.5 * np.sum(
            np.log(precisions / (2 * np.pi)) - self.means**2 * precisions, 2
        )
        terms = np.concatenate([constants[..., None], self.means * precisions, -0.5 * precisions], axis=2)
        return np.ascontiguousarray(terms.transpose(1, 0, 2), np.float32)

    def score(self, features: NDArray[np.floating], states: NDArray[np.integer] | None = None) -> Scores:
        """Score every frame under every state, or under `states` alone, in their order."""
        coefficients = self.coefficients if states is None else self.coefficients[:, states]
        components, state_count, term_count = coefficients.shape
        matrix = coefficients.reshape(-1, term_count).T
        terms = quadratic_terms(features)
        scores = np.empty((len(terms), state_count), np.float32)
        block = max(32, _BLOCK_VALUES // matrix.shape[1])
        for start in range(0, len(terms), block):
            densities = (terms[start : start + block] @ matrix).reshape(-1, components, state_count)
            scores[start : start + block] = _log_sum_in_place(densities)
        return scores


def quadratic_terms(features: NDArray[np.floating]) -> NDArray[np.float32]:
    """Each frame as (1, x, x²)."""
    return np.concatenate([np.ones((len(features), 1)), features, features**2], axis=1, dtype=np.float32)


def _log_sum_in_place(densities: NDArray[np.float32]) -> NDArray[np.float32]:
    peaks = densities.max(axis=1)
    densities -= peaks[:, None]
    np.maximum(densities, _LEAST_EXPONENT, out=densities)
    return peaks + np.log(np.exp(densities, out=densities).sum(axis=1))
