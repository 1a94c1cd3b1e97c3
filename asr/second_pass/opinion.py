"""How a second opinion is asked: of another model, or of the same one on other views of the audio."""

from dataclasses import replace
from functools import partial

from asr.denoise.analysis import Analysis
from asr.recogniser.decoding import Decoding
from asr.recogniser.excerpt import Excerpt, View
from asr.recogniser.interface import Recogniser, SecondPass
from asr.second_pass.arbiter import arbitrated, arbitrated_views
from asr.second_pass.gate import doubtful_window, noisy_window, unsure_spans, unsure_window
from asr.second_pass.spans import packed
from asr.settings import Settings

_SHARE = 0.68
BEAM = 3  # the vote has rivals enough
# Pitch, formants, frames and blocks of attention all move, so a model errs as often, but elsewhere.
_FASTER, _SLOWER = 1.08, 0.93
_FLOOR = 0.3  # of the gain. Cleaned audio has more errors than the plain, but mends more in a vote.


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


def further_views(settings: Settings, first: Recogniser) -> list[SecondPass]:
    """For a CTC model. They are of whole windows, and are worth nothing without the first pass's words."""
    arbiter = partial(arbitrated_views, lead=first.lead)
    methods = [
        SecondPass(partial(gate, settings=settings), view, share=0.5, beam=BEAM, arbiter=arbiter)
        for gate, view in ((unsure_window, _faster), (noisy_window, _slower_and_cleaner))
    ]
    return methods if settings.combine and settings.second_pass_budget == 1 else []


def _faster(first: Decoding, *_: object) -> Excerpt:
    return replace(first.excerpt, views=(View(speed=_FASTER, is_dry=True),))


def _slower_and_cleaner(first: Decoding, *_: object) -> Excerpt:
    gain = first.noise.gain if isinstance(first.noise, Analysis) else None
    return replace(first.excerpt, views=(View(gain, _FLOOR, speed=_SLOWER, is_dry=True),))
