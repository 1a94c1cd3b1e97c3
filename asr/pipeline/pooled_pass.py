"""The second pass of a frame-synchronous network: decode cleaned views, and pool their lattices.

Unlike Whisper, such a network errs far less on strongly cleaned audio. So the first view has the gain
networks' gain, and it is that view's lattice whose states steer the gain of the next.
"""

from collections import Counter
from dataclasses import replace

from asr.denoise.adapter import Adapter
from asr.denoise.analysis import Analysis
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.pipeline.decoder import WordDecoder
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.spans import Span, choose_spans, packed, unpacked
from asr.second_pass.speech_presence import presence_gain
from asr.second_pass.splicing import splice
from asr.second_pass.views import feedback_hypotheses
from asr.second_pass.warped_gain import mean_warped_gain
from asr.second_pass.word_errors import error_probabilities
from asr.settings import Settings
from asr.support.timing import timed

_FLOOR, _FEEDBACK_FLOOR = 0.003, 0.001
_CLEAN_SNR_DB = 17.0
_HOPELESS_SNR_DB = 5.0  # under this, a network may be sure that nothing is said
_LEAST_RIVAL_MASS = 0.02  # for each second
_SPANS_SHARE = 0.75  # of the vote against the first pass


def pooled_pass(
    excerpt: Excerpt,
    first: Decoding,
    decoder: WordDecoder,
    enhancer: Enhancer,
    lender: Adapter | None,
    settings: Settings,
    stages: Counter[str],
) -> Decoding:
    """`first` as it is where the settings and the gate give it no second pass.

    The gain network of `lender` joins the enhancer's. It knows rooms and recorded noise, and errs elsewhere.
    """
    if not (spans := _spans(first, settings)):
        return first

    def decoded(*views: View) -> tuple[Lattice, list[Slot]]:
        (lattice,) = decoder.recogniser.search([version := replace(part, views=views)], decoder.beam)
        return lattice, decoder.words([version], [lattice])[0]

    part = packed(excerpt, spans)
    power, is_whole = part.window.mel_power(), part.window is excerpt.window
    with timed(stages, "enhance"):
        analysis = first.noise if is_whole else enhancer.analyse(power)
        assert isinstance(analysis, Analysis)
        networks = [lambda each: enhancer.analyse(each).gain, *([lender.bare_gain] if lender else [])]
        analysis = replace(analysis, gain=mean_warped_gain(power, networks))
    views = [View(analysis.gain, _FLOOR)]
    if settings.enhancement == "network-feedback":
        _, slots = decoded(*views)
        with timed(stages, "feedback"):
            refined = enhancer.refine(power, analysis, feedback_hypotheses(slots)).gain
            posteriors = decoder.recogniser.state_posteriors(replace(part, views=tuple(views)))
            views.append(View(refined * presence_gain(posteriors), _FEEDBACK_FLOOR))
    if not settings.combine:
        views = views[-1:]
    elif is_whole:
        views += excerpt.views
    lattice, slots = decoded(*views)
    if is_whole:
        return replace(first, slots=slots, timed_lattice=lattice, passes=2)
    share = _SPANS_SHARE if settings.combine else 1
    slots = splice(first.slots, unpacked(slots, part, first.window), spans, share)
    return replace(first, slots=slots, timed_lattice=None, passes=2, redecoded=tuple(s[:2] for s in spans))


def _spans(first: Decoding, settings: Settings) -> list[Span]:
    """All of a noisy window in which the first pass wavers, or as much of it as the budget allows."""
    duration_s, budget = first.window.duration_s, settings.second_pass_budget
    if settings.second_pass == "auto":
        snr_db, rival_mass = first.snr_db(), sum(1 - slot.rivals[0].posterior for slot in first.slots)
        is_sure = rival_mass < _LEAST_RIVAL_MASS * duration_s and snr_db > _HOPELESS_SNR_DB
        if snr_db > _CLEAN_SNR_DB or is_sure:
            return []
    if budget == 1:
        return [Span(0.0, duration_s)]
    return choose_spans(first.words, error_probabilities(first.slots), duration_s, price=0, budget=budget)
