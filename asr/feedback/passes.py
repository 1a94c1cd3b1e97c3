"""Enhancing and decoding one window, as often as the settings say."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.enhance.environment import Gaussians
from asr.enhance.interaction import Floats
from asr.enhance.switching import Estimate
from asr.enhance.wiener import wiener_filter
from asr.features.mfcc import Mfcc
from asr.feedback.enhancer import Enhancer, Scene
from asr.feedback.posteriors import StatePosteriorSource
from asr.feedback.state_scores import StateScorer, equivalent_observations
from asr.feedback.tables import Tables
from asr.hmm.mixtures import Scores
from asr.hmm.model import HmmModel
from asr.hmm.search import Search
from asr.hmm_settings import HmmSettings
from asr.lattice.lattice import Lattice

_LEAST_FRAMES = 10  # To estimate anything from.
_QUIET_SHARE = 0.1  # Of a window's frames, taken for noise where no pause is at hand.
_VARIANCE_CAP = 0.05


class Passes(NamedTuple):
    lattices: list[Lattice]
    snr_db: float


class PassDecoder:
    """The noise model fits only MFCC, so a model with another front end is decoded as it is."""

    def __init__(
        self,
        model: HmmModel,
        search: Search,
        settings: HmmSettings,
        folder: Path,
        *,
        single_pass: bool = False,
    ) -> None:
        self._model, self._search, self._settings = model, search, settings
        self._passes = 1 if single_pass or not settings.feedback else settings.passes
        self._mfcc = (
            model.front_end if isinstance(model.front_end, Mfcc) else Mfcc(model.front_end.sample_rate)
        )
        self._method = settings.method if isinstance(model.front_end, Mfcc) else "none"
        if self._method != "none" and self._method != "wiener":
            self._tables = Tables.load(folder, len(model.acoustic.stay))
            self.enhancer = Enhancer(self._tables, self._mfcc, self._method, settings)
            self._scorer = StateScorer(model.acoustic, self._tables.successions if settings.cmhmm else None)
            self._source = StatePosteriorSource(model, settings.posteriors, settings.posterior_scale)

    def decode(self, samples: Floats, noise: Floats) -> Passes:
        """`noise` holds speech-free samples from nearby, or none. Both have the model's rate."""
        mfcc = self._mfcc
        power = mfcc.power_spectrum(samples)
        pauses = _pauses(power, mfcc.power_spectrum(noise))
        if self._method == "none" or len(power) < _LEAST_FRAMES:
            lattices = [self._decode_plainly(self._model.front_end.statics(samples))]
        elif self._method == "wiener":
            lattices = [self._decode_plainly(self._cepstra(wiener_filter(power, pauses, mfcc.filters)))]
        else:
            lattices = list(
                self._decode_in_passes(self.enhancer.survey(self._cepstra(power), self._cepstra(pauses)))
            )
        return Passes(lattices, _snr_db(power, pauses))

    def score(self, estimate: Estimate) -> Scores:
        transform = self._model.transform
        features = transform.apply(estimate.speech)
        if self._settings.uncertainty:
            posterior = Gaussians(features, transform.variances(estimate.variances))
            return self._scorer.score(
                equivalent_observations(posterior, self._tables.features, _VARIANCE_CAP)
            )
        if self._settings.cmhmm:
            return self._scorer.score(Gaussians(features, np.zeros_like(features)))
        return self._model.acoustic.mixtures.score(features)

    def _cepstra(self, power: Floats) -> Floats:
        return self._mfcc.log_mel_of_power(power) @ self._mfcc.dct.T

    def _decode_plainly(self, statics: Floats) -> Lattice:
        return self._search.decode(self._model.acoustic.mixtures.score(self._model.transform.apply(statics)))

    def _decode_in_passes(self, scene: Scene) -> Iterator[Lattice]:
        posteriors = None
        for remaining in reversed(range(self._passes)):
            estimate = self.enhancer.enhance(scene, posteriors)
            scores = self.score(estimate)
            yield (lattice := self._search.decode(scores))
            if remaining:
                posteriors = self._source.posteriors(lattice, scores)
                scene = self.enhancer.revise(scene, estimate, posteriors)


def _pauses(power: Floats, nearby: Floats) -> Floats:
    if len(nearby) >= _LEAST_FRAMES:
        return nearby
    quietest = np.argsort(np.log1p(power).sum(axis=1))[: max(_LEAST_FRAMES, int(_QUIET_SHARE * len(power)))]
    return power[np.sort(quietest)]


def _snr_db(power: Floats, pauses: Floats) -> float:
    if not len(power):
        return 0.0
    return float(10 * np.log10(np.clip(power.mean() / (pauses.mean() + 1e-9) - 1, 1e-2, 1e6)))
