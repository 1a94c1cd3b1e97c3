"""How likely each word of a pass is wrong, by a small logistic model of the second pass's own.

It is fixed and reads no calibrator, so that a calibration never changes a text.
`python -m recipes gate` fits it.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from asr.lattice.consensus import Slot
from asr.support.arrays import Float64

_NEARBY_WORDS = 2
_WEIGHTS = np.array([-0.62, 0.63, -0.06, 0.75, -0.33, 0.3, 0.56, -0.76, 0.82, -0.11])


def error_probabilities(slots: Sequence[Slot]) -> Float64:
    """One for each slot that holds a word."""
    return expit(error_features(slots) @ _WEIGHTS)


def error_features(slots: Sequence[Slot]) -> Float64:
    """(words, 10): a constant; the logs of rival mass, surprisal and entropy; their means nearby and overall.

    Where a recogniser gives no such evidence, the posterior stands in for it.
    """
    rows, missing = [], 0.0
    for slot in slots:
        posterior = slot.rivals[0].posterior
        missing += 1 - posterior
        if slot.written:
            surprisal = -slot.evidence.get("log_probability", np.log(posterior))
            rows.append([missing, surprisal, slot.evidence.get("highest_entropy", surprisal)])
            missing = 0.0
    if not rows:
        return np.zeros((0, len(_WEIGHTS)))
    own = np.log(np.array(rows).clip(min=0) + 0.03)
    padded = np.pad(own, ((_NEARBY_WORDS, _NEARBY_WORDS), (0, 0)), "mean")
    nearby = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEARBY_WORDS + 1, axis=0).mean(axis=2)
    return np.column_stack([np.ones(len(own)), own, nearby, np.broadcast_to(own.mean(axis=0), own.shape)])
