"""State scores by way of a model that is moved into the window's noise."""

from collections.abc import Generator
from dataclasses import replace

from asr.enhance.compensation import Compensator, autocorrelation
from asr.enhance.interaction import Floats
from asr.feedback.surveyor import Heard, Surveyor
from asr.feedback.tables import Tables
from asr.hmm.mixtures import Scores
from asr.hmm.model import HmmModel


class Adapter:
    def __init__(self, model: HmmModel, tables: Tables, surveyor: Surveyor) -> None:
        self._surveyor = surveyor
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
            posteriors = yield mixtures.score(self._transform.apply(heard.noisy - environment.channel))
            environment = self._surveyor.refit(first, heard, posteriors)
