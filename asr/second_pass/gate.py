"""What a second pass is expected to gain, and so where it runs.

`python -m recipes gate` fits the shares of the errors that each kind of pass mends.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from asr.features.mel import FRAME_S
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding, Span
from asr.records import Seconds
from asr.second_pass.spans import choose_spans
from asr.second_pass.word_errors import error_probabilities
from asr.settings import Settings
from asr.support.arrays import Float64, Mask

# Errors that a second of audio must be expected to lose, or for a second model to hold.
_ENHANCEMENT_PRICE = 0.04
_SECOND_MODEL_PRICE = 0.155
# The share of the errors that is mended in loud noise, and the SNR in dB at which half as many are.
MENDED_BY_GAIN, MENDED_BY_ADAPTER = (0.12, 7.5), (0.17, 8.5)
_SNR_SCALE_DB = 2.0
# Of a window's words that are expected to be wrong. On `tune`, a second model mends none below its share.
_UNSURE_SHARE, _DOUBTFUL_SHARE = 0.0125, 0.03
NOISY_DB = 12.0  # Above it, a third view mends nothing that the second model would not.
_UNWRITTEN_S = 1.5
# Words without a mark. Books have clauses beyond the first; the second is worth a pass for marks alone.
_LONG_CLAUSE, _LONGEST_CLAUSE, _LONGEST_UNMARKED = 30, 45, 10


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


def unsure_window(first: Decoding, settings: Settings) -> list[Span]:
    """For another view by the same model."""
    is_wanted = settings.second_pass == "always" or _errs(first, _UNSURE_SHARE)
    return all_within_budget(first, settings) if is_wanted else []


def noisy_window(first: Decoding, settings: Settings) -> list[Span]:
    """For a cleaned view by the same model."""
    is_wanted = settings.second_pass == "always" or first.snr_db() < NOISY_DB
    return unsure_window(first, settings) if is_wanted else []


def doubtful_window(first: Decoding, settings: Settings) -> list[Span]:
    """For a model that errs as much as the first, and needs all the context. It also lends its marks."""
    words = first.words
    words_s = np.array([(word.start_s, word.end_s) for word in words]).reshape(-1, 2)
    is_wanted = (
        settings.second_pass == "always"
        or _errs(first, _DOUBTFUL_SHARE)
        or unwritten_stretches(first.window.is_speech, words_s)
        or lacks_marks(words, _LONGEST_CLAUSE)
    )
    return all_within_budget(first, settings) if is_wanted else []


def _errs(first: Decoding, share: float) -> bool:
    return bool(error_probabilities(first.slots).sum() >= share * len(first.words))


def unwritten_stretches(is_speech: Mask, words_s: Float64) -> list[tuple[Seconds, Seconds]]:
    """Those between the words, (words, 2), that hold more speech than a hesitation."""
    edges_s = np.r_[0, words_s.ravel(), len(is_speech) * FRAME_S].clip(min=0).reshape(-1, 2).tolist()
    return [
        (start_s, end_s)
        for start_s, end_s in edges_s
        if is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)].sum() * FRAME_S >= _UNWRITTEN_S
    ]


def lacks_marks(words: Sequence[Slot], clause: int = _LONG_CLAUSE) -> bool:
    """Whether it runs on for longer than a `clause`, or to its end, without any."""
    marked = [place for place, word in enumerate(words) if not word.written[-1].isalnum()]
    longest = np.diff([-1, *marked, len(words)]).max()
    return bool(longest > clause or (not marked and len(words) > _LONGEST_UNMARKED))
