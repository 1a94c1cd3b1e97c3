"""The enhanced version of a window that the second pass decodes. The first pass's words steer a gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asr.denoise.adapter import GENTLE_FLOOR, PHONES, Adapter, AdapterInput
from asr.denoise.analysis import Analysis
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.enhancer import Enhancer, Refinement
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.settings import Settings

_CONTRAST = 0.36
_RIVALS = 10


def enhanced_excerpt(
    excerpt: Excerpt, first: Decoding, enhancer: Enhancer, adapter: Adapter | None, settings: Settings
) -> tuple[Excerpt, Decoding]:
    """The original together with a gently cleaned view; also `first` with a state fit.

    That makes about as many errors as the original alone, but other ones, which is what a vote needs.
    An adapter reads both in one view, and gains too little from contrast to pay for it.
    """
    assert isinstance(first.noise, Analysis)
    method, power, analysis = settings.enhancement, excerpt.window.mel_power(), first.noise
    if method == "network":
        refinement = Refinement(analysis.gain, first.state_fit, follows_words=False)
    elif method == "network-feedback":
        refinement = enhancer.refine(power, analysis, feedback_hypotheses(first.first_pass))
    else:
        refinement = enhancer.model_based(
            power, [] if method == "model" else feedback_hypotheses(first.first_pass)
        )
    first, gentle = replace(first, state_fit=refinement.state_fit), View(refinement.gain, GENTLE_FLOOR)
    if adapter:
        phones = (
            np.zeros((len(power), PHONES), np.float32) if refinement.phones is None else refinement.phones
        )
        gentle = replace(gentle, adapted=AdapterInput(adapter, adapter.gain(power), phones))
    if adapter or not settings.combine:
        return replace(excerpt, views=(gentle,)), first
    return replace(excerpt, views=(*excerpt.views, gentle), contrast=_CONTRAST * settings.contrast), first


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
