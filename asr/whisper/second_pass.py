"""Whisper's own second pass: a gently cleaned view, whose gain the first pass's words steer.

That makes about as many errors as the original alone, but other ones, which is what a vote needs.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from asr.denoise import adapter_file
from asr.denoise.adapter import GENTLE_FLOOR, PHONES, Adapter, AdapterInput
from asr.denoise.analysis import Analysis
from asr.denoise.onnx_model import MODELS
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Recognition, SecondPass
from asr.second_pass.enhancer import Enhancer, Refinement
from asr.second_pass.gate import MENDED_BY_ADAPTER, MENDED_BY_GAIN, noisy_spans
from asr.second_pass.hypothesis_graph import feedback_hypotheses
from asr.second_pass.spans import packed
from asr.settings import Settings
from asr.support.timing import timed

_SHARE = 0.48  # under half, so that the first pass wins a tie
_BEAM = 3  # the vote has rivals enough
_CONTRAST = 0.36


class EnhancedView:
    """`checkpoints` name the adapters that would serve. Only the native engine reads one, or a contrast."""

    def __init__(
        self, settings: Settings, checkpoints: Sequence[str], stages: Counter[str], *, is_native: bool
    ) -> None:
        folder = Path(settings.enhancement_model or MODELS)
        self._settings, self._stages, self._enhancer = settings, stages, Enhancer(folder)
        self._adapter_file = adapter_file(folder, *checkpoints)
        self._is_adapted = is_native and settings.adapter and self._adapter_file.exists()
        self._contrast = (View(contrast=_CONTRAST),) if is_native and settings.contrast else ()

    def second_pass(self) -> SecondPass:
        curve = MENDED_BY_ADAPTER if self._is_adapted else MENDED_BY_GAIN
        gate = partial(noisy_spans, settings=self._settings, curve=curve)
        return SecondPass(gate, self._view, _SHARE if self._settings.combine else 1, beam=_BEAM)

    def _view(self, first: Decoding, spans: Sequence[Span], _: Recognition) -> Excerpt:
        """An adapter reads the original in the same view, and gains too little from contrast."""
        with timed(self._stages, "feedback"):
            refinement, power = self._refinement(first), first.window.mel_power()
            gentle = View(refinement.gain, GENTLE_FLOOR, state_fit=refinement.state_fit)
            if self._is_adapted:
                phones = refinement.phones
                phones = np.zeros((len(power), PHONES), np.float32) if phones is None else phones
                gentle = replace(
                    gentle, adapted=AdapterInput(self._adapter, self._adapter.gain(power), phones)
                )
        is_alone = self._is_adapted or not self._settings.combine
        views = (gentle,) if is_alone else (*first.views, gentle, *self._contrast)
        return packed(replace(first.excerpt, views=views), spans)

    def _refinement(self, first: Decoding) -> Refinement:
        assert isinstance(first.noise, Analysis)
        method, power = self._settings.enhancement, first.window.mel_power()
        if method == "network":
            return Refinement(first.noise.gain, first.state_fit, follows_words=False)
        hypotheses = [] if method == "model" else feedback_hypotheses(first.first_pass)
        if method == "network-feedback":
            return self._enhancer.refine(power, first.noise, hypotheses)
        return self._enhancer.model_based(power, hypotheses)

    @cached_property
    def _adapter(self) -> Adapter:
        """Loaded on first use, as clean archives never need it."""
        return Adapter(self._adapter_file)
