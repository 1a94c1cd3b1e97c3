"""State scores by way of a model that is moved into the window's noise."""

from collections.abc import Generator
from dataclasses import replace

from asr.hmm.enhancement.compensation import Compensator, autocorrelation
from asr.hmm.enhancement.noise_estimator import NoiseEstimator, Observations
from asr.hmm.enhancement.state_scores import StateScorer
from asr.hmm.enhancement.tables import Tables
from asr.hmm.model import HmmModel
from asr.states.mixtures import Mixtures
from asr.states.vts import Gaussians
from asr.support.arrays import Float32, Floats


class CompensatedScoring:
    def __init__(
        self, model: HmmModel, tables: Tables, estimator: NoiseEstimator, *, uncertainty: bool
    ) -> None:
        self._acoustic, self._estimator, self._uncertainty = model.acoustic, estimator, uncertainty
        self._transform = replace(model.transform, subtract_mean=False)  # The channel stands in for the mean.
        self._compensator = Compensator(
            model.acoustic.mixtures,
            model.transform.matrix,
            tables.spliced_mean,
            tables.spliced_covariance,
            estimator.dct,
        )

    def passes(self, observed: Observations) -> Generator[Float32, Floats, None]:
        """Yield the scores of a pass, and be sent the state posteriors that came of them."""
        first = environment = self._estimator.estimate(observed)
        correlations = autocorrelation(observed.pauses, self._compensator.context)
        while True:
            mixtures = self._compensator.compensate(environment, correlations)
            features = self._transform.apply(observed.noisy - environment.channel)
            posteriors = yield self._score(mixtures, features, observed.uncertainty)
            environment = self._estimator.refit(first, observed, posteriors)

    def _score(self, mixtures: Mixtures, features: Floats, uncertainty: Floats | None) -> Float32:
        if uncertainty is None or not self._uncertainty:
            return mixtures.score(features)
        scorer = StateScorer(replace(self._acoustic, mixtures=mixtures))
        return scorer.score(Gaussians(features, self._transform.variances(uncertainty)))
