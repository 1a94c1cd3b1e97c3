"""From the first pass's words to estimates of speech and noise that are conditioned on phone states."""

from collections.abc import Sequence

import numpy as np

from asr.denoise.analysis import Analysis
from asr.denoise.spectrum import LOG_SCALE, Spectrum, mean_level
from asr.language.lexicon import cmu_lexicon
from asr.second_pass.compensation import (
    StateEstimate,
    estimate_states,
    start_from_estimates,
    start_from_quiet_frames,
)
from asr.second_pass.hypothesis_graph import Hypothesis, hypothesis_graph
from asr.second_pass.phone_states import log_bands
from asr.states.acoustic import AcousticModel
from asr.states.graph_builder import GraphBuilder
from asr.support.arrays import Float32

REFINER_MAPS = 4
_ITERATIONS_FROM_ANALYSIS = 1  # more gain nothing from so good a start
_ITERATIONS_FROM_QUIET_FRAMES = 4


class StateFeedback:
    def __init__(self, model: AcousticModel) -> None:
        self._model = model
        self._builder = GraphBuilder(cmu_lexicon(), model.tying, loop_unknown=True)
        self._phone_loop = self._builder.phone_loop()
        self._phone_of_state = np.eye(len(model.tying.phones), dtype=np.float32)[model.tying.state_phones]

    def estimate(
        self, power: Float32, hypotheses: Sequence[Hypothesis], analysis: Analysis | None
    ) -> tuple[StateEstimate, bool]:
        """The estimate, and whether it follows the words rather than a phone loop.

        EM starts from `analysis`, or without one from the quiet frames.
        """
        level = mean_level(power)
        noisy = log_bands(power, level)
        if analysis is None:
            start, iterations = start_from_quiet_frames(noisy), _ITERATIONS_FROM_QUIET_FRAMES
        else:
            speech, noise = log_bands(analysis.gain * power, level), log_bands(analysis.noise, level)
            start, iterations = start_from_estimates(speech, noise), _ITERATIONS_FROM_ANALYSIS
        words = hypothesis_graph(self._builder, hypotheses)
        graphs = [words, self._phone_loop] if words else [self._phone_loop]
        estimate = estimate_states(self._model, noisy, graphs, start, iterations=iterations)
        return estimate, estimate.graph is not None and estimate.graph is words

    def phones(self, estimate: StateEstimate) -> Float32:
        """(frames, phones): the posteriors."""
        return estimate.posteriors @ self._phone_of_state

    def refiner_input(self, spectrum: Spectrum, analysis: Analysis, estimate: StateEstimate) -> Float32:
        """(frames, REFINER_MAPS * bins): first the logit that is to be corrected, then the evidence."""
        centre = np.logaddexp(spectrum.centre[0::2], spectrum.centre[1::2])
        gain = analysis.gain.clip(1e-5, 1 - 1e-5)
        parts = (
            np.log(gain / (1 - gain)) / LOG_SCALE,
            spectrum.standardise(spectrum.logs),
            (estimate.speech - centre) / LOG_SCALE,
            (estimate.noise - centre) / LOG_SCALE,
            2 * estimate.gain - 1,
            4 * self.phones(estimate),
        )
        return np.concatenate(parts, axis=1, dtype=np.float32)
