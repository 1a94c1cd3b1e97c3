"""What a second pass is expected to gain, and so where it runs.

`python -m benchmarks.second_pass_gate` fits the shares of the errors that each kind of pass mends.
"""

import numpy as np
from scipy.special import expit

from asr.recogniser.decoding import Decoding
from asr.second_pass.spans import Span, choose_spans
from asr.second_pass.word_errors import error_probabilities
from asr.settings import Settings
from asr.support.arrays import Float64

# Errors that a second of audio must promise to mend, or for a second model to hold.
_ENHANCEMENT_PRICE = 0.04
_SECOND_MODEL_PRICE = 0.155
# The share of the errors that is mended in loud noise, and the SNR in dB at which half as many are.
_MENDED_BY_GAIN, _MENDED_BY_ADAPTER = (0.12, 7.5), (0.17, 8.5)
_SNR_SCALE_DB = 2.0


def gate(first: Decoding, settings: Settings, *, has_adapter: bool = False) -> list[Span]:
    """The spans of a window to decode again, if any."""
    duration_s, budget = first.window.duration_s, settings.second_pass_budget
    whole, errors = [Span(0.0, duration_s)], error_probabilities(first.slots)
    if settings.second_pass == "always":
        return whole if budget == 1 else choose_spans(first.words, errors, duration_s, price=0, budget=budget)
    if settings.second_model:
        return choose_spans(first.words, errors, duration_s, price=_SECOND_MODEL_PRICE, budget=budget)
    curve = _MENDED_BY_ADAPTER if has_adapter else _MENDED_BY_GAIN
    gains = errors * mended_share(np.array(first.snr_db()), *curve)
    if gains.sum() < _ENHANCEMENT_PRICE * duration_s:
        return []
    # A whole window reuses the first pass's encoding, which spans cannot.
    if budget == 1:
        return whole
    return choose_spans(first.words, gains, duration_s, price=_ENHANCEMENT_PRICE, budget=budget)


def mended_share(snr_db: Float64, most: float, half_snr_db: float) -> Float64:
    """Of the first pass's expected errors, by enhancement."""
    return most * expit((half_snr_db - snr_db) / _SNR_SCALE_DB)
