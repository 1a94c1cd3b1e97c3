"""State scores by way of a model that is moved into the window's noise."""

from collections.abc import Generator
from dataclasses import replace

from asr.hmm.enhancement.compensation import Compensator, autocorrelation
from asr.hmm.enhancement.environment import Gaussians
from asr.hmm.enhancement.noise_estimator import Heard, Surveyor
from asr.hmm.enhancement.state_scores import StateScorer
from asr.hmm.enhancement.tables import Tables
from asr.hmm.model import HmmModel
from asr.states.mixtures import Mixtures
from asr.support.arrays import Float32, Floats


class Adapter:
    def __init__(self, model: HmmModel, tables: Tables, surveyor: Surveyor, *, uncertainty: bool) -> None:
        self._acoustic, self._surveyor, self._uncertainty = model.acoustic, surveyor, uncertainty
        self._transform = replace(model.transform, subtract_mean=False)  # The channel stands in for the mean.
        self._compensator = Compensator(
            model.acoustic.mixtures,
            model.transform.matrix,
            tables.spliced_mean,
            tables.spliced_covariance,
            surveyor.dct,
        )

    def passes(self, heard: Heard) -> Generator[Float32, Floats, None]:
        """Yield the scores of a pass, and be sent the state posteriors that came of them."""
        first = environment = self._surveyor.survey(heard)
        correlations = autocorrelation(heard.pauses, self._compensator.context)
        while True:
            mixtures = self._compensator.compensate(environment, correlations)
            features = self._transform.apply(heard.noisy - environment.channel)
            posteriors = yield self._score(mixtures, features, heard.doubt)
            environment = self._surveyor.refit(first, heard, posteriors)

    def _score(self, mixtures: Mixtures, features: Floats, doubt: Floats | None) -> Float32:
        if doubt is None or not self._uncertainty:
            return mixtures.score(features)
        scorer = StateScorer(replace(self._acoustic, mixtures=mixtures))
        return scorer.score(Gaussians(features, self._transform.variances(doubt)))
