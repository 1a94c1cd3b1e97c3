"""Moving the HMM's Gaussians into the noise, in place of cleaning the features.

The vector Taylor series of Acero, Deng, Kristjansson and Zhang (2000), widened from deltas to any linear
transform of spliced cepstra: a regression leads from each Gaussian back to the frames behind it.
"""

import numpy as np
from scipy.linalg import toeplitz

from asr.states.mixtures import Mixtures
from asr.states.vts import Environment, inverse_dct, linearise_cepstra, mix
from asr.support.arrays import Floats


class Compensator:
    """`matrix` maps spliced cepstra, whose clean moments are `mean` and `covariance`, to the features."""

    def __init__(
        self, mixtures: Mixtures, matrix: Floats, mean: Floats, covariance: Floats, dct: Floats
    ) -> None:
        self._mixtures, self._dct = mixtures, dct.astype(np.float32)
        regression = np.linalg.solve(matrix @ covariance @ matrix.T, matrix @ covariance).T
        spliced = mean + (mixtures.means - matrix @ mean) @ regression.T
        # What the features do not tell of the frames, as factors. Noise can turn it into their view.
        strengths, axes = np.linalg.eigh(covariance - regression @ matrix @ covariance)
        unseen = (axes * np.sqrt(np.maximum(strengths, 0)))[:, len(matrix) :]
        self._factors = np.hstack([regression, unseen], dtype=np.float32)
        self._cepstra = spliced.reshape(*mixtures.weights.shape, -1, len(dct)).astype(np.float32)
        self._state_cepstra = np.einsum("sm,smfc->sfc", mixtures.weights, self._cepstra)
        self._taps = matrix.reshape(len(matrix), -1, len(dct)).swapaxes(0, 1).astype(np.float32)

    @property
    def context(self) -> int:
        """How many frames are spliced."""
        return len(self._taps)

    def compensate(self, environment: Environment, autocorrelation: Floats) -> Mixtures:
        """The mixtures for noisy cepstra less the channel. `autocorrelation` is the noise's, by lag."""
        noise = (environment.noise.means - environment.channel).astype(np.float32)
        inverse = inverse_dct(self._dct).T
        bands = mix(self._cepstra.reshape(-1, len(noise)) @ inverse, noise @ inverse)
        from_bands = (self._taps @ self._dct).mT.reshape(-1, self._taps.shape[1])
        means = (bands.reshape(-1, len(from_bands)) @ from_bands).reshape(self._mixtures.means.shape)
        variances = self._variances(noise, environment.noise.variances, autocorrelation)
        return Mixtures(self._mixtures.weights, means, variances)

    def _variances(self, noise: Floats, noise_variances: Floats, autocorrelation: Floats) -> Floats:
        """A state's components share the Jacobian at its mean."""
        states, _, size = self._mixtures.means.shape
        jacobians = linearise_cepstra(self._state_cepstra, noise, self._dct).speech_jacobian
        by_speech = (self._taps @ jacobians).swapaxes(1, 2)  # (states, features, frames, cepstra)
        loadings = np.square(by_speech.reshape(states * size, -1) @ self._factors).reshape(states, size, -1)
        by_noise = (self._taps.swapaxes(0, 1) - by_speech) * np.sqrt(noise_variances, dtype=np.float32)
        spread = toeplitz(autocorrelation).astype(np.float32) @ by_noise
        shared = loadings[..., size:].sum(axis=2) + np.einsum("sdfc,sdfc->sd", by_noise, spread)
        return self._mixtures.variances @ loadings[..., :size].mT + shared[:, None]


def autocorrelation(frames: Floats, lags: int) -> Floats:
    """Averaged over the columns. Dividing every lag by the whole length keeps it positive definite."""
    centred = frames - frames.mean(axis=0)
    centred /= np.maximum(centred.std(axis=0), 1e-3)
    products = [np.sum(centred[lag:] * centred[: max(len(frames) - lag, 0)]) for lag in range(1, lags)]
    return np.append(1, np.array(products) / frames.size)
