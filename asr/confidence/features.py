"""The named numbers that tell a right word from a wrong one.

A calibrator lists those that it reads, so a feature may be added, but none may change its meaning.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asr.denoise.analysis import Analysis
from asr.features.mel import FRAME_S
from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.support.arrays import Float64

Features = dict[str, Float64]
"""For each name, one value a word."""

SHARED_WITH_NEIGHBOURS = (
    "log_rival_mass",
    "log_surprisal",
    "log_highest_entropy",
    "attention_sharpness",
    "posterior",
)
"""Errors come in runs, so a word also gets these of the words around it."""
_AGREEMENT = ("is_agreed", "is_disputed", "second_doubt", "is_disputed_by_view")
LANGUAGE_NEUTRAL = (
    *("posterior", "log_highest_entropy", "mean_entropy", "next_log_surprisal", "previous_log_surprisal"),
    *("first_pass_posterior", "from_second_model", "window_log_words", "window_snr_db", "log_pause_before"),
)
"""Those that mean the same in any language. With spelling and length, a calibrator learns its languages."""
_FILLERS = frozenset({"hmm", "mhm", "mm", "mmm", "uh", "um"})  # Scoring leaves them out.
_NEARBY_WORDS = 3
_NEAR_S = 0.3
_LONGEST_PAUSE_S = 2.0
_QUIET_DB, _FEW_WORDS = (3.0, 11.0), 10
_WORD_REACH_S = 0.2
_SHORT_GAP_S = 0.7  # of speech between two words; up to this it is mostly a filler or a breath


def word_features(decoding: Decoding) -> Features:
    """Empty if there are no words."""
    slots, uses = decoding.slots, Counter(word_key(slot.written) for slot in decoding.words)
    rows = [
        _scores(slot) | _form(slot, uses) | _surroundings(slots, place) | _sound(decoding, slot)
        for place, slot in enumerate(slots)
        if slot.written
    ]
    if not rows:
        return {}
    features = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    features |= _timing(decoding)
    names = (*SHARED_WITH_NEIGHBOURS, *_AGREEMENT)
    values = np.full((len(names), len(rows) + 2 * _NEARBY_WORDS), math.nan)
    values[:, _NEARBY_WORDS:-_NEARBY_WORDS] = [features[name] for name in names]
    with np.errstate(invalid="ignore"):  # What no word has stays unknown.
        means = np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)
    filled = np.where(np.isnan(values), means[:, None], values)
    windows = np.lib.stride_tricks.sliding_window_view(filled, 2 * _NEARBY_WORDS + 1, axis=1)
    for name, around, nearby, mean in zip(names, windows, windows.mean(axis=2), means, strict=True):
        features[f"previous_{name}"] = around[:, _NEARBY_WORDS - 1]
        features[f"next_{name}"] = around[:, _NEARBY_WORDS + 1]
        features[f"nearby_{name}"] = nearby
        features[f"window_{name}"] = np.full(len(rows), mean)
    return features


def omission_features(decoding: Decoding, confidences: Sequence[float]) -> dict[str, float]:
    """Amounts, for a whole window, that grow with the number of words that were said and not written."""
    outside = np.ones_like(decoding.window.is_speech)
    for slot in decoding.words:
        outside[
            max(round((slot.start_s - _WORD_REACH_S) / FRAME_S), 0) : round(
                (slot.end_s + _WORD_REACH_S) / FRAME_S
            )
        ] = False
    gaps_s = np.bincount(np.cumsum(~outside)[outside & decoding.window.is_speech]) * FRAME_S
    wrong = len(confidences) - sum(confidences)
    # Without noise to blame, two models mostly differ where people overlap, and each writes one voice.
    disputed = sum(slot.evidence.get("agreement") == -1 for slot in decoding.words)
    overlap = disputed**2 / (len(confidences) + _FEW_WORDS)
    return {
        "short_gaps_s": float(gaps_s.clip(max=_SHORT_GAP_S).sum()),
        "long_gaps_s": float((gaps_s - _SHORT_GAP_S).clip(min=0).sum()),
        "losing_words": sum(1 - slot.rivals[0].posterior for slot in decoding.slots if not slot.written),
        "disputes_in_quiet": float(np.interp(decoding.snr_db(), _QUIET_DB, (0, overlap))),
        "wrong_words": wrong,
        "wrong_words_in_babble": wrong
        * (decoding.noise.babble if isinstance(decoding.noise, Analysis) else 0),
    }


def _timing(decoding: Decoding) -> Features:
    starts_s, ends_s = np.array([(slot.start_s, slot.end_s) for slot in decoding.words]).T
    pauses = np.log(np.clip(starts_s[1:] - ends_s[:-1], 0, _LONGEST_PAUSE_S) + 0.05)
    edge, count = math.log(_LONGEST_PAUSE_S), len(starts_s)
    speech_s = decoding.window.is_speech.sum() * FRAME_S
    return {
        "log_pause_before": np.r_[edge, pauses],
        "log_pause_after": np.r_[pauses, edge],
        "window_log_words": np.full(count, math.log(count)),
        "window_log_words_per_second": np.full(count, math.log(count / (speech_s + 0.5))),
    }


def _log(small: float) -> float:
    """Probabilities of 0.99 and 0.999 differ as much as 0.5 and 0.9."""
    return math.log(max(small, 0.0) + 0.003)


def _scores(slot: Slot) -> dict[str, float]:
    """What another model cannot tell of its word is not 0, but unknown: NaN."""
    is_anothers = "second_model" in slot.evidence
    evidence = defaultdict(lambda: math.nan if is_anothers else 0.0, slot.evidence)
    posterior, runner_up = [*(rival.posterior for rival in slot.rivals), 0.0][:2]
    return {
        "posterior": posterior,
        "log_rival_mass": _log(1 - posterior),
        "runner_up_posterior": runner_up,
        "no_word_posterior": sum(rival.posterior for rival in slot.rivals if not rival.text),
        "log_surprisal": _log(-evidence["log_probability"]),
        "log_worst_view_surprisal": _log(-evidence["worst_view_log_probability"]),
        "log_best_view_surprisal": _log(-evidence["best_view_log_probability"]),
        "least_token_log_probability": max(evidence["least_token_log_probability"], -10),
        "log_highest_entropy": _log(evidence["highest_entropy"]),
        "mean_entropy": evidence["mean_entropy"],
        "log_middle_entropy": _log(evidence["middle_entropy"]),
        "views_log_rival_mass": evidence["log_rival_mass"],
        "attention_sharpness": evidence["attention_sharpness"],
        "log_tokens": math.log(evidence["tokens"] + 1),
        "from_second_model": is_anothers,
        "is_agreed": slot.evidence.get("agreement") == 1,
        "is_disputed": slot.evidence.get("agreement") == -1,
        "is_disputed_by_view": slot.evidence.get("view_agreement") == -1,
        "view_doubt": slot.evidence.get("view_doubt", 0.0),
        "second_doubt": slot.evidence.get("second_doubt", 0.0),
    }


def _form(slot: Slot, uses: Counter[str]) -> dict[str, float]:
    key, duration_s = word_key(slot.written), slot.end_s - slot.start_s
    return {
        "log_letters": math.log(len(key) + 1),
        "log_duration": math.log(duration_s + 0.03),
        "log_duration_per_letter": math.log((duration_s + 0.03) / (len(key) + 1)),
        "is_capitalised": slot.written.strip()[:1].isupper(),
        "has_non_letters": not key.isalpha(),
        "is_filler": key in _FILLERS,
        "is_punctuated": not slot.written[-1].isalnum(),
        "log_uses_in_window": math.log(uses[key]),
    }


def _surroundings(slots: Sequence[Slot], place: int) -> dict[str, float]:
    beside = [*slots[max(place - 1, 0) : place], *slots[place + 1 : place + 2]]
    missing = sum(1 - slot.rivals[0].posterior for slot in beside if not slot.written)
    near = [word_key(slot.written) for slot in slots[max(place - 3, 0) : place + 4]]
    return {
        "missing_neighbour_posterior": missing,
        "is_at_edge": len(beside) < 2,
        "is_repeated_nearby": near.count(word_key(slots[place].written)) > 1,
        "has_other_spelling": _has_other_spelling(slots, place),
    }


def _has_other_spelling(slots: Sequence[Slot], place: int) -> bool:
    """One that is in common use, and that scoring takes for an error."""
    keys = [word_key(slot.written) for slot in slots[max(place - 1, 0) : place + 2]]
    return keys[min(place, 1)] in ("ok", "okay", "alright") or ("all", "right") in pairwise(keys)


def _sound(decoding: Decoding, slot: Slot) -> dict[str, float]:
    key = word_key(slot.written)
    agreeing = (
        rival.posterior
        for earlier in decoding.first_pass
        if earlier.start_s - _NEAR_S <= slot.end_s and slot.start_s <= earlier.end_s + _NEAR_S
        for rival in earlier.rivals
        if word_key(rival.text) == key
    )
    fit = decoding.state_fit[round(slot.start_s / FRAME_S) : round(slot.end_s / FRAME_S) + 1]
    return {
        "snr_db": decoding.snr_db(slot.start_s, slot.end_s),
        "window_snr_db": decoding.snr_db(),
        "babble": decoding.noise.babble if isinstance(decoding.noise, Analysis) else 0.0,
        "had_second_pass": decoding.passes_between(slot.start_s, slot.end_s) > 1,
        "first_pass_posterior": max(agreeing, default=0.0),
        "state_fit": float(fit.mean()) if len(fit) else 0.0,
    }
