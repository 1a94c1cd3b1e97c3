"""Enhancement that is told one truth at a time, to show which of its estimates limits it."""

from pathlib import Path
from typing import Literal

import numpy as np
from scipy.ndimage import uniform_filter1d

from asr.hmm.enhancement.filtered_scoring import FilteredScoring
from asr.hmm.enhancement.noise_estimator import LEAST_FRAMES, NoiseEstimator, Observations
from asr.hmm.enhancement.tables import Tables
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.lattice.paths import best_words
from asr.settings.hmm import HmmSettings
from asr.states.graph_builder import GraphBuilder
from asr.states.vts import Gaussians
from benchmarks.hmm_sets import Mixture

Oracle = Literal["nothing", "channel", "slow noise", "noise", "states"]
"""The slow noise is the true one averaged over a second. The states are aligned with the clean speech."""

_SLOW_FRAMES = 100
_JITTER = 0.05


class OracleDecoder:
    def __init__(self, folder: Path, settings: HmmSettings) -> None:
        self._model = model = load_model(folder)
        self._mfcc, self._search = Mfcc(model.front_end.sample_rate), Search(model, settings)
        tables = Tables.load(folder, len(model.acoustic.stay))
        self._estimator = NoiseEstimator(tables, self._mfcc, settings)
        self._scoring = FilteredScoring(model, tables, self._estimator, "snr", settings)
        self._builder = GraphBuilder(model.lexicon, model.acoustic.tying)

    def words(self, mixture: Mixture, noise_alone: np.ndarray, oracle: Oracle) -> list[str]:
        """One pass of the `snr` filter. `noise_alone` are samples of pauses, and may be empty."""
        clean, noise, noisy, pauses = map(
            self._mfcc.statics, (mixture.clean, mixture.noise, mixture.clean + mixture.noise, noise_alone)
        )
        observed = Observations(noisy, pauses if len(pauses) >= LEAST_FRAMES else _quietest(noisy))
        environment, posteriors = self._estimator.estimate(observed), None
        if oracle == "channel":
            truth = self._estimator.estimate(Observations(clean, _quietest(clean)))
            environment = environment._replace(channel=truth.channel)
        elif oracle == "slow noise":
            track = uniform_filter1d(noise, _SLOW_FRAMES, axis=0)
            environment = environment._replace(noise=Gaussians(track, (noise - track).var(axis=0)))
        elif oracle == "noise":
            environment = environment._replace(noise=Gaussians(noise, np.full(noise.shape[1], _JITTER)))
        elif oracle == "states":
            posteriors = self._states(clean, mixture.words)
        estimate = self._scoring.enhance(
            noisy, environment.channel, self._scoring.noise(observed, environment), posteriors
        )
        return best_words(self._search.decode(self._scoring.score(estimate, posteriors)))

    def _states(self, clean: np.ndarray, words: list[str]) -> np.ndarray:
        graph = self._builder.transcript([word for word in words if word in self._model.lexicon])
        states = self._model.acoustic.align(graph, self._model.transform.apply(clean)).states
        return np.eye(len(self._model.acoustic.stay), dtype=np.float32)[states]


def _quietest(cepstra: np.ndarray) -> np.ndarray:
    return cepstra[np.sort(np.argsort(cepstra[:, 0])[: max(LEAST_FRAMES, len(cepstra) // 10)])]
