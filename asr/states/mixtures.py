"""One diagonal Gaussian mixture for each HMM state."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from asr.support.arrays import Float32
from asr.support.kernel_cache import cached_njit

# Densities are computed in tiles that stay in the CPU's cache.
_BLOCK_GAUSSIANS = 256
_BLOCK_FRAMES = 512
_LOG_ZERO = -1e30


@dataclass(frozen=True, eq=False)
class Mixtures:
    """`weights` is (states, components); `means` and `variances` add the feature dimension.

    A state with fewer components than the largest has weight 0 for the rest.
    """

    weights: Float32
    means: Float32
    variances: Float32

    @cached_property
    def coefficients(self) -> Float32:
        """(components, states, terms): a weighted log density is their product with `quadratic_terms`."""
        precisions = 1 / self.variances.astype(np.float64)
        log_weights = np.log(self.weights, out=np.full(self.weights.shape, _LOG_ZERO), where=self.weights > 0)
        constants = log_weights + 0.5 * np.sum(
            np.log(precisions / (2 * np.pi)) - self.means**2 * precisions, 2
        )
        terms = np.concatenate([constants[..., None], self.means * precisions, -0.5 * precisions], axis=2)
        return np.ascontiguousarray(terms.transpose(1, 0, 2), np.float32)

    def score(self, features: NDArray[np.floating], states: NDArray[np.integer] | None = None) -> Float32:
        """Score every frame under every state, or under `states` alone, in their order."""
        coefficients = self.coefficients if states is None else self.coefficients[:, states]
        components, state_count, term_count = coefficients.shape
        terms = quadratic_terms(features)
        scores = np.empty((state_count, len(terms)), np.float32)
        block = max(1, _BLOCK_GAUSSIANS // components)
        for first in range(0, state_count, block):
            matrix = coefficients[:, first : first + block].reshape(-1, term_count)
            for start in range(0, len(terms), _BLOCK_FRAMES):
                densities = matrix @ terms[start : start + _BLOCK_FRAMES].T
                peaks, sums = _sum_components(densities.reshape(components, -1))
                log_sums = (peaks + np.log(sums)).reshape(-1, densities.shape[1])
                scores[first : first + block, start : start + _BLOCK_FRAMES] = log_sums
        return np.ascontiguousarray(scores.T)


def quadratic_terms(features: NDArray[np.floating]) -> Float32:
    """Each frame as (1, x, x²)."""
    return np.concatenate([np.ones((len(features), 1)), features, features**2], axis=1, dtype=np.float32)


@cached_njit(nogil=True, fastmath=True)
def _sum_components(densities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's peak, and the sum of its exponentials relative to that."""
    components, columns = densities.shape
    peaks, sums = densities[0].copy(), np.zeros(columns, np.float32)
    for component in range(1, components):
        for column in range(columns):
            peaks[column] = max(peaks[column], densities[component, column])
    for component in range(components):
        for column in range(columns):
            sums[column] += _exp(densities[component, column] - peaks[column])
    return peaks, sums


@cached_njit(fastmath=True, inline="always")
def _exp(exponent: np.float32) -> np.float32:
    """For exponents up to 0, within 1e-5: a short series for the 32nd root. Unlike libm's, it vectorises."""
    small = max(exponent, np.float32(-20)) * np.float32(1 / 32)
    series = np.float32(1 / 2) + small * (np.float32(1 / 6) + small * np.float32(1 / 24))
    power = np.float32(1) + small * (np.float32(1) + small * series)
    for _ in range(5):
        power *= power
    return power
