"""How speech x and additive noise n make the observation y = x + log(1 + exp(n - x)).

The model holds for natural logarithms of band powers and neglects the phase between speech and noise.
Adding one offset to x and n adds it to y, so a channel can be subtracted from all three.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from asr.support.arrays import Floats


class Linearisation(NamedTuple):
    """The model around one point. The Jacobian dy/dn is the identity minus `speech_jacobian`."""

    noisy: Floats
    speech_jacobian: Floats


def mix(speech: Floats, noise: Floats) -> Floats:
    """The noisy log powers. The arguments broadcast."""
    return np.maximum(speech, noise) + np.log1p(np.exp(-np.abs(speech - noise)))  # Faster than logaddexp.


def speech_share(speech: Floats, noise: Floats) -> Floats:
    """The derivative dy/dx of `mix`, which is also the Wiener gain. One minus it is dy/dn."""
    return expit(speech - noise)


def inverse_dct(dct: Floats) -> Floats:
    """The pseudo-inverse of a matrix (cepstra, bands) with orthogonal rows."""
    return dct.T / np.square(dct).sum(axis=1)


def linearise_cepstra(speech: Floats, noise: Floats, dct: Floats) -> Linearisation:
    """The model for cepstra (..., cepstra), which `dct` (cepstra, bands) made from log powers."""
    inverse = inverse_dct(dct)
    speech_bands, noise_bands = speech @ inverse.T, noise @ inverse.T
    share = speech_share(speech_bands, noise_bands)
    jacobian = np.tensordot(share, dct.T[:, :, None] * inverse[:, None, :], 1)
    return Linearisation(mix(speech_bands, noise_bands) @ dct.T, jacobian)
