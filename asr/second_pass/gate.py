"""What a second pass is expected to gain, and so where it runs.

`python -m recipes gate` fits the shares of the errors that each kind of pass mends.
"""

import numpy as np
from scipy.special import expit

from asr.recogniser.decoding import Decoding, Span
from asr.second_pass.spans import choose_spans
from asr.second_pass.word_errors import error_probabilities
from asr.settings import Settings
from asr.support.arrays import Float64

# Errors that a second of audio must be expected to lose, or for a second model to hold.
_ENHANCEMENT_PRICE = 0.04
_SECOND_MODEL_PRICE = 0.155
# The share of the errors that is mended in loud noise, and the SNR in dB at which half as many are.
MENDED_BY_GAIN, MENDED_BY_ADAPTER = (0.12, 7.5), (0.17, 8.5)
_SNR_SCALE_DB = 2.0


def all_within_budget(first: Decoding, settings: Settings) -> list[Span]:
    """The whole window, or as much of it as the budget allows, the least sure first."""
    duration_s, budget = first.window.duration_s, settings.second_pass_budget
    if budget == 1:
        return [Span(0.0, duration_s)]
    return choose_spans(first.words, error_probabilities(first.slots), duration_s, price=0, budget=budget)


def unsure_spans(first: Decoding, settings: Settings) -> list[Span]:
    """For another model."""
    if settings.second_pass == "always":
        return all_within_budget(first, settings)
    errors, budget = error_probabilities(first.slots), settings.second_pass_budget
    return choose_spans(
        first.words, errors, first.window.duration_s, price=_SECOND_MODEL_PRICE, budget=budget
    )


def noisy_spans(first: Decoding, settings: Settings, curve: tuple[float, float]) -> list[Span]:
    """For an enhanced view, which mends errors as `mended_share` gives for `curve`."""
    if settings.second_pass == "always":
        return all_within_budget(first, settings)
    duration_s, budget = first.window.duration_s, settings.second_pass_budget
    gains = error_probabilities(first.slots) * mended_share(np.array(first.snr_db()), *curve)
    if gains.sum() < _ENHANCEMENT_PRICE * duration_s:
        return []
    # A whole window reuses the first pass's encoding, which spans cannot.
    if budget == 1:
        return [Span(0.0, duration_s)]
    return choose_spans(first.words, gains, duration_s, price=_ENHANCEMENT_PRICE, budget=budget)


def mended_share(snr_db: Float64, most: float, half_snr_db: float) -> Float64:
    """Of the first pass's expected errors, by enhancement."""
    return most * expit((half_snr_db - snr_db) / _SNR_SCALE_DB)
