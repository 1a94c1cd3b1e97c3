"""State scores by way of a model that is moved into the window's noise."""

from collections.abc import Generator
from dataclasses import replace

from asr.enhance.compensation import Compensator, autocorrelation
from asr.enhance.environment import Gaussians
from asr.enhance.interaction import Floats
from asr.feedback.state_scores import StateScorer
from asr.feedback.surveyor import Heard, Surveyor
from asr.feedback.tables import Tables
from asr.hmm.mixtures import Mixtures, Scores
from asr.hmm.model import HmmModel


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

    def passes(self, heard: Heard) -> Generator[Scores, Floats, None]:
        """Yield the scores of a pass, and be sent the state posteriors that came of them."""
        first = environment = self._surveyor.survey(heard)
        correlations = autocorrelation(heard.pauses, self._compensator.context)
        while True:
            mixtures = self._compensator.compensate(environment, correlations)
            features = self._transform.apply(heard.noisy - environment.channel)
            posteriors = yield self._score(mixtures, features, heard.doubt)
            environment = self._surveyor.refit(first, heard, posteriors)

    def _score(self, mixtures: Mixtures, features: Floats, doubt: Floats | None) -> Scores:
        if doubt is None or not self._uncertainty:
            return mixtures.score(features)
        scorer = StateScorer(replace(self._acoustic, mixtures=mixtures))
        return scorer.score(Gaussians(features, self._transform.variances(doubt)))
