"""The enhanced versions of a window that the second pass decodes. The first pass's words steer a gain."""

from collections.abc import Sequence
from dataclasses import replace

from asr.denoise.analysis import Analysis
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.enhancer import Enhancer, Refinement
from asr.second_pass.hypothesis_graph import Hypothesis
from asr.settings import Settings

_GENTLE_FLOOR, _STRONG_FLOOR = 0.1, 0.003
_CONTRAST = 0.36
_RIVALS = 10


def enhanced_excerpts(
    excerpt: Excerpt, first: Decoding, enhancer: Enhancer, settings: Settings
) -> tuple[list[Excerpt], Decoding]:
    """The original with a gently cleaned view, and a strongly cleaned one; also `first` with a state fit.

    Each makes about as many errors as the original, but other ones, which is what pooling needs.
    Feedback pulls a view towards the first pass's errors, so the network's lone view goes without.
    Only one search is contrastive: a pool in which all are is worse.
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
    first, gentle = replace(first, state_fit=refinement.state_fit), View(refinement.gain, _GENTLE_FLOOR)
    if not settings.combine:
        return [replace(excerpt, views=(gentle,))], first
    joint = replace(excerpt, views=(*excerpt.views, gentle), contrast=_CONTRAST * settings.contrast)
    strong = View(analysis.gain if method == "network-feedback" else refinement.gain, _STRONG_FLOOR)
    return [joint, replace(excerpt, views=(strong,))], first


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
