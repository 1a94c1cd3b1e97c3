"""The posterior of clean cepstra under a speech prior and a noise model (Windmann, chapter 4, appendix C)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asr.hmm.enhancement import filter_bank, lanes
from asr.hmm.enhancement.noise import Noise
from asr.hmm.enhancement.prior import SpeechPrior
from asr.settings.hmm import Filter
from asr.states.vts import inverse_dct
from asr.support.arrays import Float32, Floats

ERROR_VARIANCE = 0.05  # Of a band's log power: the phase term and the linearisation.
_ZERO_VARIANCE = 1e-3  # VTS and the SNR iteration take the model as exact; this keeps them invertible.
_SEQUENTIAL_STEP = 0.01
_IMPOSSIBLE = -1e30

_UPDATES = {
    "vts": filter_bank.Update(linearisations=1, moves_ratio=False, subtracts=True),
    "snr": filter_bank.Update(linearisations=3, moves_ratio=True, subtracts=True),
    "ekf": filter_bank.Update(linearisations=1, moves_ratio=True, subtracts=False),
    "iekf": filter_bank.Update(linearisations=3, moves_ratio=True, subtracts=False),
}


class Estimate(NamedTuple):
    """Posterior moments, one row a frame."""

    speech: Floats
    covariances: Floats


class Hint(NamedTuple):
    """A Gaussian factor on each frame's clean cepstra (FB2), as two arrays (frames, cepstra)."""

    means: Floats
    precisions: Floats


def _singles(values: Floats) -> Float32:
    return np.array(values, np.float32, order="C")


def _sensor(selection: Floats, dct: Floats, error_variance: float) -> filter_bank.Sensor:
    """Deltas share the cepstra's Jacobian, and the selection's rows are orthonormal."""
    inverse = inverse_dct(dct)
    orders = np.eye(selection.shape[1] // len(dct))
    basis = [
        selection @ np.kron(orders, np.outer(*pair)) @ selection.T
        for pair in zip(dct.T, inverse, strict=True)
    ]
    errors = error_variance * np.square(selection) @ np.tile(np.square(dct).sum(axis=1), len(orders))
    return filter_bank.Sensor(*map(_singles, (inverse, dct, np.stack(basis, axis=2), errors)))


class SwitchingFilter:
    """Filters observations that share the prior's channel: subtract any other from them and the noise."""

    def __init__(
        self, prior: SpeechPrior, dct: Floats, method: Filter = "iekf", *, sequential_em: bool = False
    ) -> None:
        self._prior = prior
        self._bank = filter_bank.Bank(*map(lanes.to_lanes, prior.dynamics))
        self._update = _UPDATES[method]._replace(jitter_step=_SEQUENTIAL_STEP * sequential_em)
        self._sensor = _sensor(
            prior.selection, dct, _ZERO_VARIANCE if self._update.subtracts else ERROR_VARIANCE
        )

    def estimate(
        self, observations: Floats, noise: Noise, weights: Floats | None = None, hint: Hint | None = None
    ) -> Estimate:
        """`weights` (frames, components) take the place of the prior's (FB1)."""
        prior, frames = self._prior, self._frames(observations, noise, weights, hint)
        start = np.pad(prior.mean, (0, len(prior.mean))), prior.covariance, prior.selection**2 @ noise.jitter
        return Estimate(
            *filter_bank.run(self._bank, self._sensor, self._update, frames, *map(_singles, start))
        )

    def estimate_backwards(
        self, observations: Floats, noise: Noise, weights: Floats | None = None, hint: Hint | None = None
    ) -> Estimate:
        """From the last frame to the first, for a prior that was trained on reversed observations."""
        mirrored = self.estimate(
            observations[::-1],
            replace(noise, track=np.atleast_2d(noise.track)[::-1]),
            None if weights is None else weights[::-1],
            None if hint is None else Hint(hint.means[::-1], hint.precisions[::-1]),
        )
        return Estimate(*(part[::-1] for part in mirrored))

    def _frames(
        self, observations: Floats, noise: Noise, weights: Floats | None, hint: Hint | None
    ) -> filter_bank.Frames:
        prior, count = self._prior, len(observations)
        weights = np.tile(prior.weights, (count, 1)) if weights is None else weights
        hint = hint or Hint(*np.zeros((2, count, len(self._sensor.from_bands))))
        parts = (
            observations @ prior.selection.T,
            np.broadcast_to(noise.track, observations.shape) @ prior.selection.T,
            lanes.to_lanes(np.log(np.maximum(weights.T, 1e-30)), _IMPOSSIBLE).swapaxes(0, 1),
            hint.means,
            hint.precisions,
        )
        return filter_bank.Frames(*map(_singles, parts))


def smooth(forward: Estimate, backward: Estimate) -> Estimate:
    """Weigh the two filters by their precisions. Both saw the frame itself, so these are averaged."""
    total = (
        forward.covariances + backward.covariances + 1e-5 * np.eye(forward.speech.shape[1], dtype=np.float32)
    )
    gain = np.linalg.solve(total, forward.covariances).mT
    speech = forward.speech + (gain @ (backward.speech - forward.speech)[..., None])[..., 0]
    return Estimate(speech, 2 * gain @ backward.covariances)
