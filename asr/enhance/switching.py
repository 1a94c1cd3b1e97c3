"""The posterior of clean cepstra under a speech prior and a noise model (Windmann, chapter 4, appendix C)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from asr.enhance import filter_bank, lanes
from asr.enhance.interaction import Floats
from asr.enhance.noise import Noise
from asr.enhance.prior import Dynamics, SpeechPrior
from asr.hmm_settings import Filter

ERROR_VARIANCE = 0.05  # Of a band's log power: the phase term and the linearisation.
_ZERO_VARIANCE = 1e-3  # VTS and the SNR iteration take the model as exact; this keeps them invertible.
_SEQUENTIAL_STEP = 0.02
_IMPOSSIBLE = -1e30

_UPDATES = {
    "vts": {"linearisations": 1, "moves_ratio": False, "subtracts": True},
    "snr": {"linearisations": 3, "moves_ratio": True, "subtracts": True},
    "ekf": {"linearisations": 1, "moves_ratio": True, "subtracts": False},
    "iekf": {"linearisations": 3, "moves_ratio": True, "subtracts": False},
}


class Estimate(NamedTuple):
    """Posterior moments, one row a frame."""

    speech: Floats
    covariances: Floats
    noise: Floats

    @property
    def variances(self) -> Floats:
        return np.maximum(np.diagonal(self.covariances, axis1=1, axis2=2), 1e-6)


@dataclass(frozen=True)
class Guidance:
    """What an earlier pass knows of each frame.

    `component_weights` (frames, components) replaces the prior's weights (FB1). The hint, two arrays
    (frames, cepstra), is a Gaussian factor on the clean cepstra (FB2).
    """

    component_weights: Floats | None = None
    hint_means: Floats | None = None
    hint_precisions: Floats | None = None


def _singles(values: Floats) -> filter_bank.Singles:
    return np.array(values, np.float32, order="C")


def _sensor(selection: Floats, dct: Floats, error_variance: float) -> filter_bank.Sensor:
    """Deltas share the cepstra's Jacobian, and the selection's rows are orthonormal."""
    inverse = np.linalg.pinv(dct)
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
        self,
        prior: SpeechPrior,
        dct: Floats,
        method: Filter = "iekf",
        *,
        smooth: bool = False,
        sequential_em: bool = False,
    ) -> None:
        self._prior, self._method, self._smooth = prior, method, smooth
        self._jitter_step = _SEQUENTIAL_STEP * sequential_em
        exact = _UPDATES[method]["subtracts"]
        self._sensor = _sensor(prior.selection, dct, _ZERO_VARIANCE if exact else ERROR_VARIANCE)

    def estimate(self, observations: Floats, noise: Noise, guidance: Guidance | None = None) -> Estimate:
        frames = self._frames(observations, noise, guidance or Guidance())
        forward = self._run(self._prior.forward, frames, noise)
        if not self._smooth:
            return forward
        # Backwards, a frame is reached by the component that led forwards to its successor.
        if self._prior.forward.transitions.any():
            frames = frames._replace(
                log_weights=np.concatenate([frames.log_weights[1:], frames.log_weights[-1:]])
            )
        mirrored = filter_bank.Frames(*(_singles(part[::-1]) for part in frames))
        backward = self._run(self._prior.backward, mirrored, noise)
        return _fuse(forward, Estimate(*(part[::-1] for part in backward)))

    def _frames(self, observations: Floats, noise: Noise, guidance: Guidance) -> filter_bank.Frames:
        prior, count = self._prior, len(observations)
        weights = prior.weights if guidance.component_weights is None else guidance.component_weights
        log_weights = np.broadcast_to(np.log(np.maximum(weights, 1e-30)), (count, len(prior.weights)))
        no_hint = np.zeros((count, len(self._sensor.from_bands)))
        parts = (
            observations @ prior.selection.T,
            np.broadcast_to(noise.track, observations.shape) @ prior.selection.T,
            lanes.to_lanes(log_weights.T, _IMPOSSIBLE).swapaxes(0, 1),
            no_hint if guidance.hint_means is None else guidance.hint_means,
            no_hint if guidance.hint_precisions is None else guidance.hint_precisions,
        )
        return filter_bank.Frames(*map(_singles, parts))

    def _run(self, dynamics: Dynamics, frames: filter_bank.Frames, noise: Noise) -> Estimate:
        prior = self._prior
        doubt, drift, jitter = (
            np.square(prior.selection) @ np.broadcast_to(variances, noise.jitter.shape)
            for variances in (noise.doubt, noise.drift, noise.jitter)
        )
        speech, covariances, walk = filter_bank.run(
            filter_bank.Bank(*map(lanes.to_lanes, dynamics)),
            self._sensor,
            filter_bank.Update(**_UPDATES[self._method], evidence_weight=1.0, jitter_step=self._jitter_step),
            frames,
            _singles(np.pad(prior.mean, (0, 2 * len(prior.mean)))),
            _singles(block_diag(prior.covariance, np.diag(doubt))),
            _singles(drift),
            _singles(jitter),
        )
        return Estimate(speech, covariances, walk + frames.noise_track[:, : walk.shape[1]])


def _fuse(forward: Estimate, backward: Estimate) -> Estimate:
    """Weigh the two filters by their precisions. Both saw the frame itself, so these are averaged."""
    total = (
        forward.covariances + backward.covariances + 1e-5 * np.eye(forward.speech.shape[1], dtype=np.float32)
    )
    gain = np.linalg.solve(total, forward.covariances).mT
    speech = forward.speech + (gain @ (backward.speech - forward.speech)[..., None])[..., 0]
    return Estimate(speech, 2 * gain @ backward.covariances, (forward.noise + backward.noise) / 2)
