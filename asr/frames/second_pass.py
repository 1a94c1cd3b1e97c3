"""A frame model's own second pass: two cleaned views, whose lattices are pooled with the first pass's.

Unlike Whisper, such a network errs far less on strongly cleaned audio. So the first view has the gain
networks' gain, and it is that view's lattice whose states steer the gain of the next.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from asr.denoise import WHISPER_BASE
from asr.denoise.adapter import find_adapter
from asr.denoise.analysis import Analysis
from asr.denoise.onnx_model import MODELS
from asr.frames.speech_presence import presence_gain
from asr.frames.warped_gain import mean_warped_gain
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Recognition, SecondPass
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.gate import all_within_budget
from asr.second_pass.hypothesis_graph import feedback_hypotheses
from asr.second_pass.spans import packed
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.timing import timed

_FLOOR, _FEEDBACK_FLOOR = 0.003, 0.001
_CLEAN_SNR_DB = 17.0
_HOPELESS_SNR_DB = 5.0  # under this, a network may be sure that nothing is said
_LEAST_RIVAL_MASS = 0.02  # for each second
_SPANS_SHARE = 0.75


class CleanedViews:
    """`state_posteriors` gives (frames, states of speech) for an excerpt that has been searched."""

    def __init__(
        self, settings: Settings, state_posteriors: Callable[[Excerpt], Float32], stages: Counter[str]
    ) -> None:
        self._settings, self._state_posteriors, self._stages = settings, state_posteriors, stages
        self._folder = Path(settings.enhancement_model or MODELS)
        self._enhancer = Enhancer(self._folder)

    def second_passes(self) -> list[SecondPass]:
        # Over a whole window, the pool holds the first pass's lattice already.
        share = _SPANS_SHARE if self._settings.combine and self._settings.second_pass_budget < 1 else 1
        if self._settings.enhancement == "network":
            return [SecondPass(self._gate, self._pooled, share)]
        return [SecondPass(self._gate, self._cleaned, 0), SecondPass(self._gate, self._fed_back, share)]

    def _gate(self, first: Decoding) -> list[Span]:
        """Passes a noisy window in which the first pass wavers."""
        snr_db, rival_mass = first.snr_db(), sum(1 - slot.rivals[0].posterior for slot in first.slots)
        is_sure = rival_mass < _LEAST_RIVAL_MASS * first.window.duration_s and snr_db > _HOPELESS_SNR_DB
        is_spared = self._settings.second_pass == "auto" and (snr_db > _CLEAN_SNR_DB or is_sure)
        return [] if is_spared else all_within_budget(first, self._settings)

    def _cleaned(self, first: Decoding, spans: Sequence[Span], _: Recognition) -> Excerpt:
        part = packed(first.excerpt, spans)
        with timed(self._stages, "enhance"):
            gain = mean_warped_gain(part.window.mel_power(), self._networks)
        return replace(part, views=(View(gain, _FLOOR),))

    def _pooled(self, first: Decoding, spans: Sequence[Span], latest: Recognition) -> Excerpt:
        return self._with_first(self._cleaned(first, spans, latest), first)

    def _fed_back(self, first: Decoding, spans: Sequence[Span], cleaned: Recognition) -> Excerpt:
        part, power = cleaned.excerpt, cleaned.excerpt.window.mel_power()
        with timed(self._stages, "feedback"):
            analysis = first.noise if part.window is first.window else self._enhancer.analyse(power)
            assert isinstance(analysis, Analysis) and part.views[0].gain is not None
            analysis = replace(analysis, gain=part.views[0].gain)
            refined = self._enhancer.refine(power, analysis, feedback_hypotheses(cleaned.slots)).gain
            view = View(refined * presence_gain(self._state_posteriors(part)), _FEEDBACK_FLOOR)
        return self._with_first(replace(part, views=(*part.views, view)), first)

    def _with_first(self, part: Excerpt, first: Decoding) -> Excerpt:
        if not self._settings.combine:
            return replace(part, views=part.views[-1:])
        return replace(part, views=(*part.views, *first.views)) if part.window is first.window else part

    @cached_property
    def _networks(self) -> list[Callable[[Float32], Float32]]:
        """An adapter's gain network joins the enhancer's. It knows rooms, and errs elsewhere."""
        adapter = find_adapter(self._folder, WHISPER_BASE) if self._settings.adapter else None
        return [lambda power: self._enhancer.analyse(power).gain, *([adapter.bare_gain] if adapter else [])]
