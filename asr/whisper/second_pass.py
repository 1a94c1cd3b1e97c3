"""The second pass: the first pass's words steer a gain, and the search hears both versions of the audio."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from asr.denoise.analysis import Analysis
from asr.denoise.onnx_model import MODELS
from asr.features.mel import mel_filters
from asr.second_pass.enhancer import Enhancer, Refinement
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.timing import timed
from asr.whisper.engine import Foil
from asr.whisper.evidence import Hearing
from asr.whisper.listener import Excerpt, Slot

_GENTLE_FLOOR, _STRONG_FLOOR = 0.1, 0.003
_FOIL_FRAMES, _FOIL_WEIGHT = 100, 0.36
_RIVALS = 10
_LEAST_DOUBT = 0.055
_HIGHEST_SNR_DB = 14.0
_SWAMPED_DB = 3.0  # in such noise Whisper is as sure of what it invents as of what it hears


class SecondPass:
    def __init__(self, settings: Settings, stages: Counter[str]) -> None:
        self.settings, self._stages = settings, stages
        self._enhancer = Enhancer(Path(settings.enhancement_model or MODELS))

    def analyse(self, power: Float32) -> Analysis:
        with timed(self._stages, "enhance"):
            return self._enhancer.analyse(power)

    def is_wanted(self, hearing: Hearing) -> bool:
        """Enhancement can gain only where there is noise to remove and doubt to resolve."""
        if self.settings.second_pass != "auto":
            return self.settings.second_pass == "always"
        snr_db = hearing.snr_db()
        is_swamped = bool(hearing.words) and snr_db <= _SWAMPED_DB
        return is_swamped or (hearing.doubt >= _LEAST_DOUBT and snr_db <= _HIGHEST_SNR_DB)

    def versions(self, excerpt: Excerpt, hearing: Hearing) -> tuple[list[Excerpt], Hearing]:
        """What to decode: the original and a gently cleaned view together, and a strongly cleaned one alone.

        Each makes about as many errors as the original, but other ones, which is what pooling needs.
        Feedback pulls a view towards the first pass's errors, so the network's lone view goes without.
        Only the first search has a foil: a pool in which all have one is worse.
        """
        with timed(self._stages, "feedback"):
            refinement = self._refine(hearing)
        hearing, original = replace(hearing, state_fit=refinement.state_fit), excerpt.powers[0]
        gentle = _cleaned(original, refinement.gain, _GENTLE_FLOOR)
        if not self.settings.combine:
            return [replace(excerpt, powers=[gentle], encodings={})], hearing
        lone_gain = (
            hearing.analysis.gain if self.settings.enhancement == "network-feedback" else refinement.gain
        )
        return [
            replace(
                excerpt,
                powers=[original, gentle],
                weights=[0.5, 0.5],
                encodings=dict(excerpt.encodings),
                foil=_foil(original) if self.settings.contrast else None,
            ),
            replace(excerpt, powers=[_cleaned(original, lone_gain, _STRONG_FLOOR)], encodings={}),
        ], hearing

    def _refine(self, hearing: Hearing) -> Refinement:
        method = self.settings.enhancement
        if method == "network":
            return Refinement(hearing.analysis.gain, hearing.state_fit, follows_words=False)
        hypotheses = [] if method == "model" else feedback_hypotheses(hearing.first_pass)
        if method == "network-feedback":
            return self._enhancer.refine(hearing.power, hearing.analysis, hypotheses)
        return self._enhancer.model_based(hearing.power, hypotheses)


def feedback_hypotheses(slots: Sequence[Slot]) -> list[Hypothesis]:
    """The consensus, then the same with each of its strongest rival words in turn."""
    best = [(slot.rivals[0].text, slot.start_s, slot.end_s) for slot in slots]
    swaps = [
        (rival.posterior / slot.rivals[0].posterior, place, rival.text)
        for place, slot in enumerate(slots)
        for rival in slot.rivals[1:]
    ]
    hypotheses = [(1.0, best)] + [
        (odds, [*best[:place], (text, *best[place][1:]), *best[place + 1 :]])
        for odds, place, text in sorted(swaps, reverse=True)[:_RIVALS]
    ]
    total = sum(odds for odds, _ in hypotheses)
    return [(odds / total, [word for word in words if word[0]]) for odds, words in hypotheses]


def _foil(power: Float32) -> Foil:
    """A second of the window's mean spectrum works as well as 30, and is quick to encode."""
    return Foil(np.tile(power.mean(axis=0), (_FOIL_FRAMES, 1)), _FOIL_WEIGHT)


def _cleaned(power: Float32, gain: Float32, floor: float) -> Float32:
    """The gain is for 80 bins; large-v3 has 128."""
    if gain.shape != power.shape:
        gain = gain @ _overlaps(gain.shape[1], power.shape[1])
    return power * np.maximum(gain, floor)


@cache
def _overlaps(from_bins: int, to_bins: int) -> Float32:
    overlaps = mel_filters(from_bins).T @ mel_filters(to_bins)
    return overlaps / overlaps.sum(axis=0)
