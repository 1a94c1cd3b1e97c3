"""The numbers that tell a right word from a wrong one. Changing them needs a new calibrator format."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from asr.features.mel import FRAME_S
from asr.support.arrays import Float64
from asr.whisper.evidence import Hearing
from asr.whisper.listener import Slot
from asr.whisper.tokens import word_key

_SHARED_WITH_NEIGHBOURS = 5  # the first columns: errors come in runs
_NEAR_S = 0.3
FEATURE_COUNT = 27 + 4 * _SHARED_WITH_NEIGHBOURS


def word_features(hearing: Hearing) -> Float64:
    """One row for each of the hearing's words."""
    places = [place for place, slot in enumerate(hearing.slots) if slot.written]
    if not places:
        return np.empty((0, FEATURE_COUNT))
    uses = Counter(word_key(slot.written) for slot in hearing.words)
    own = np.array(
        [
            [*_scores(slot), *_form(slot, uses), *_surroundings(hearing.slots, place), *_sound(hearing, slot)]
            for place, slot in zip(places, hearing.words, strict=True)
        ]
    )
    shared = own[:, :_SHARED_WITH_NEIGHBOURS]
    window_mean = shared.mean(axis=0, keepdims=True)
    padded = np.vstack([window_mean] * 3 + [shared] + [window_mean] * 3)
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 7, axis=0).mean(axis=2)
    return np.hstack([own, padded[2:-4], padded[4:-2], nearby, np.broadcast_to(window_mean, shared.shape)])


def _doubt(surprise: float) -> float:
    """On a log scale, as 0.99 and 0.999 differ as much as 0.5 and 0.9."""
    return math.log(max(surprise, 0.0) + 0.003)


def _scores(slot: Slot) -> list[float]:
    if not len(slot.entropies):  # a word of only a control token's spelling
        return [0.0] * 11
    together, *alone = slot.log_probabilities
    posterior, runner_up = [*(rival.posterior for rival in slot.rivals), 0.0][:2]
    return [
        _doubt(1 - posterior),
        _doubt(-together.sum()),
        _doubt(slot.entropies.max()),
        float(slot.sharpness.mean()),
        posterior,
        runner_up,
        sum(rival.posterior for rival in slot.rivals if not rival.text),
        float(slot.entropies.mean()),
        float(max(together.min(), -10)),
        _doubt(-min(view.sum() for view in alone)),
        _doubt(-max(view.sum() for view in alone)),
    ]


def _form(slot: Slot, uses: Counter[str]) -> list[float]:
    key, duration_s = word_key(slot.written), slot.end_s - slot.start_s
    return [
        math.log(len(key) + 1),
        math.log(len(slot.entropies) + 1),
        math.log(duration_s + 0.03),
        math.log((duration_s + 0.03) / (len(key) + 1)),
        float(slot.written.strip()[:1].isupper()),
        float(not key.isalpha()),
        float(not slot.written[-1].isalnum()),
        math.log(uses[key]),
    ]


def _surroundings(slots: Sequence[Slot], place: int) -> list[float]:
    """Whether a word may be missing next to this one, and whether it stands at an edge."""
    beside = [*slots[max(place - 1, 0) : place], *slots[place + 1 : place + 2]]
    return [sum(1 - slot.rivals[0].posterior for slot in beside if not slot.written), float(len(beside) < 2)]


def _sound(hearing: Hearing, slot: Slot) -> list[float]:
    key, first = word_key(slot.written), round(slot.start_s / FRAME_S)
    agreement = max(
        (
            rival.posterior
            for earlier in hearing.first_pass
            if earlier.start_s - _NEAR_S <= slot.end_s and slot.start_s <= earlier.end_s + _NEAR_S
            for rival in earlier.rivals
            if word_key(rival.text) == key
        ),
        default=0.0,
    )
    fit = hearing.state_fit[first : round(slot.end_s / FRAME_S) + 1]
    return [
        hearing.snr_db(slot.start_s, slot.end_s),
        hearing.snr_db(),
        hearing.analysis.babble,
        float(hearing.passes > 1),
        agreement,
        float(fit.mean()) if len(fit) else 0.0,
    ]
