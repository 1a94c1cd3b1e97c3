"""Model-based enhancement of one window, with or without the state posteriors of an earlier pass."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asr.enhance.environment import Environment, Gaussians, fit_environment, improve_environment
from asr.enhance.interaction import Floats
from asr.enhance.noise import VARIANCE_FLOOR, Noise, NoiseModel, follow_pauses, train_noise_model
from asr.enhance.switching import Estimate, Guidance, SwitchingFilter
from asr.features.mfcc import Mfcc
from asr.features.transform import delta_transform
from asr.feedback.tables import Tables
from asr.hmm.tying import SILENCE_STATES
from asr.hmm_settings import Filter, HmmSettings

_DOUBT = 0.1  # Of the jitter: how far the walk may start from the noise of the pauses.
_REFITS = 3


@dataclass(frozen=True)
class Scene:
    """Noisy observations (cepstra and deltas) and their noise, both less the channel."""

    observations: Floats
    noise: Noise

    def shifted(self, channel: Floats) -> "Scene":
        offset = np.pad(channel, (0, self.observations.shape[1] - len(channel)))
        return Scene(self.observations - offset, replace(self.noise, track=self.noise.track - offset))


class Enhancer:
    def __init__(self, tables: Tables, front_end: Mfcc, method: Filter, settings: HmmSettings) -> None:
        self._tables, self._settings = tables, settings
        self._dct, self._cepstra = front_end.dct, front_end.cepstra
        self._deltas = delta_transform(front_end.cepstra)
        prior, self._given_state = tables.largest(
            settings.prior, dynamic=settings.dynamic_features, limit=settings.components
        )
        self._filter = SwitchingFilter(
            prior, self._dct, method, smooth=settings.smoothing, sequential_em=settings.noise == "sequential"
        )
        gmm = tables.largest("gmm").prior
        self._gmm = Gaussians(gmm.forward.offsets, np.diagonal(gmm.forward.covariances, axis1=1, axis2=2))
        self._gmm_weights = gmm.weights
        self._site = None
        if settings.noise_model:
            self._site = NoiseModel.load(Path(settings.noise_model), self._dct, front_end.sample_rate)

    def survey(self, noisy: Floats, pauses: Floats) -> Scene:
        """Find the channel and the noise of `noisy` cepstra, given those of some speech-free frames."""
        heard = self._deltas.apply(pauses)
        mean, variances = pauses.mean(axis=0), np.maximum(heard.var(axis=0), VARIANCE_FLOOR)
        guess = Gaussians(mean, variances[: self._cepstra])
        channel, fitted = fit_environment(noisy, guess, self._gmm, self._gmm_weights, self._dct)
        noise = Noise(np.pad(mean, (0, 2 * self._cepstra)), variances)
        if self._settings.noise != "pauses":
            noise = _with_cepstra(noise, fitted)
        if self._settings.noise in ("dynamic", "sequential"):
            walk = self._site or train_noise_model([pauses])
            jitter = np.concatenate([walk.jitter, variances[self._cepstra :]])
            drift, doubt = (
                np.pad(part, (0, 2 * self._cepstra)) for part in (walk.drift, _DOUBT * walk.jitter)
            )
            noise = Noise(noise.track, jitter, drift, doubt)
        return Scene(self._deltas.apply(noisy), noise).shifted(channel)

    def enhance(self, scene: Scene, posteriors: Floats | None = None) -> Estimate:
        guidance = Guidance()
        if posteriors is not None and "fb1" in self._settings.feedback:
            guidance = replace(guidance, component_weights=posteriors @ self._given_state)
        if posteriors is not None and "fb2" in self._settings.feedback:
            means, precisions = self._hints(posteriors)
            guidance = replace(guidance, hint_means=means, hint_precisions=precisions)
        return self._filter.estimate(scene.observations, scene.noise, guidance)

    def revise(self, scene: Scene, last: Estimate, posteriors: Floats) -> Scene:
        """Re-estimate the noise and the channel, as far as the settings ask."""
        noisy, noise, channel = scene.observations[:, : self._cepstra], scene.noise, np.zeros(self._cepstra)
        if "environment" in self._settings.feedback:
            level = np.atleast_2d(noise.track).mean(axis=0)
            current = guess = Environment(
                channel, Gaussians(level[: self._cepstra], noise.jitter[: self._cepstra])
            )
            for _ in range(_REFITS):
                current = improve_environment(
                    current, guess, self._tables.state_cepstra, posteriors, noisy, self._dct
                )
            channel, noise = current.channel, _with_cepstra(noise, current.noise)
        if "soft-vad" in self._settings.feedback:
            noise = follow_pauses(noise, noisy, last.noise, posteriors[:, :SILENCE_STATES].sum(axis=1))
        return replace(scene, noise=noise).shifted(channel)

    def _hints(self, posteriors: Floats) -> tuple[Floats, Floats]:
        """The states' Gaussian over that of all speech, where the quotient is a Gaussian (equation 8.35)."""
        likely, overall = self._tables.state_cepstra.merged(posteriors), self._tables.cepstra
        variances = np.minimum(likely.variances, 0.9 * overall.variances)
        precisions = 1 / variances - 1 / overall.variances
        return (likely.means / variances - overall.means / overall.variances) / precisions, precisions


def _with_cepstra(noise: Noise, cepstra: Gaussians) -> Noise:
    count = len(cepstra.means)
    jitter = np.concatenate([cepstra.variances, noise.jitter[count:]])
    return replace(noise, track=np.pad(cepstra.means, (0, len(jitter) - count)), jitter=jitter)
