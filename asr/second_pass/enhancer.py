"""Gains that take the noise out of mel powers, before and after a first pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from asr.denoise import GAIN_FILE, PHONE_STATES_FILE, REFINER_FILE
from asr.denoise.analysis import Analysis, analyse, sigmoid
from asr.denoise.onnx_model import MODELS, OnnxModel
from asr.denoise.spectrum import BINS, Spectrum
from asr.second_pass.feedback import StateFeedback
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.second_pass.phone_states import BINS_PER_BAND, load_phone_states
from asr.support.arrays import Float32


@dataclass(frozen=True)
class Refinement:
    gain: Float32  # (frames, bins), in 0..1, to multiply powers by; it has no floor
    state_fit: Float32  # (frames,): how well the sound fits the states, as a log probability
    follows_words: bool  # false if a phone loop stood in for the hypotheses
    phones: Float32 | None = None  # (frames, phones): their posteriors


class Enhancer:
    """Works on `mel_power` of 80 bins, at any level and with one thread.

    Hypotheses are (posterior, [(word, start_s, end_s), ...]), in seconds from the first frame.
    """

    def __init__(self, folder: Path = MODELS) -> None:
        self._folder = folder
        self._gain_network = OnnxModel(folder / GAIN_FILE)

    def analyse(self, power: Float32) -> Analysis:
        """Estimate gain and noise from the sound alone."""
        _check(power)
        return analyse(self._gain_network, power)

    def refine(self, power: Float32, analysis: Analysis, hypotheses: Sequence[Hypothesis]) -> Refinement:
        """Correct the gain of `analysis` by the phone states of the first pass."""
        _check(power)
        estimate, follows_words = self._feedback.estimate(power, hypotheses, analysis)
        spectrum = Spectrum.of(power)
        (logit,) = self._refiner(self._feedback.refiner_input(spectrum, analysis, estimate), spectrum.summary)
        return Refinement(sigmoid(logit), estimate.fit, follows_words, self._feedback.phones(estimate))

    def model_based(self, power: Float32, hypotheses: Sequence[Hypothesis] = ()) -> Refinement:
        """The Wiener gain under the phone states, with no network. Without hypotheses it has no feedback."""
        _check(power)
        estimate, follows_words = self._feedback.estimate(power, hypotheses, None)
        return Refinement(np.repeat(estimate.gain, BINS_PER_BAND, axis=1), estimate.fit, follows_words)

    # Loaded on first use, as the dictionary is large and clean archives never need it.
    @cached_property
    def _feedback(self) -> StateFeedback:
        return StateFeedback(load_phone_states(self._folder / PHONE_STATES_FILE))

    @cached_property
    def _refiner(self) -> OnnxModel:
        return OnnxModel(self._folder / REFINER_FILE)


def _check(power: Float32) -> None:
    if power.dtype != np.float32 or power.shape[1:] != (BINS,) or not len(power):
        raise ValueError(f"expected float32 of shape (frames > 0, {BINS}), got {power.dtype} {power.shape}")
