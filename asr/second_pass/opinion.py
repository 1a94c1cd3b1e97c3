"""How a second opinion is asked: of another model, or of the same one on faster audio."""

from dataclasses import replace
from functools import partial

from asr.recogniser.excerpt import View
from asr.recogniser.interface import Recogniser, SecondPass
from asr.second_pass.arbiter import arbitrated, arbitrated_views
from asr.second_pass.gate import doubtful_window, unsure_spans, unsure_window
from asr.second_pass.spans import packed
from asr.settings import Settings

_SHARE = 0.68
BEAM = 3  # the vote has rivals enough
FASTER = View(speed=1.08)
"""Pitch, formants, frames and blocks of attention all move, so it errs as often, but elsewhere."""


def second_opinion(settings: Settings, first: Recogniser) -> SecondPass:
    """It hears the audio as it is: after a weaker model the unsure spans, and after a strong one windows."""
    is_strong = first.traits.is_strong
    return SecondPass(
        gate=partial(doubtful_window if is_strong else unsure_spans, settings=settings),
        view=lambda decoding, spans, _: packed(decoding.excerpt, spans),
        share=_SHARE if settings.combine else 1,
        omits=True,
        beam=BEAM,
        arbiter=partial(arbitrated, lead=first.lead) if is_strong and settings.combine else None,
    )


def faster_view(settings: Settings, first: Recogniser) -> list[SecondPass]:
    """For a CTC model. It hears whole windows, and is worth nothing without the first pass's words."""
    method = SecondPass(
        gate=partial(unsure_window, settings=settings),
        view=lambda decoding, *_: replace(decoding.excerpt, views=(FASTER,)),
        share=0.5,
        beam=BEAM,
        arbiter=partial(arbitrated_views, lead=first.lead),
    )
    return [method] if settings.combine and settings.second_pass_budget == 1 else []
