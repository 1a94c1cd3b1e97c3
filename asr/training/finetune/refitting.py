"""A calibrator for a fine-tuned model, from few words."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import logit

from asr.confidence.calibrator import Calibrator
from asr.training.calibration import Sample

# Of the slope and the shift, around no change. The model will also meet harder audio than its own archive's,
# where too much confidence costs far more than too little does at home, so a rise takes many more words.
_FALLING_PRECISIONS, _RISING_PRECISIONS = np.array([25.0, 4.0]), np.array([4000.0, 400.0])


def refit_calibrator(plain: Calibrator, samples: Sequence[Sample], checkpoint: str) -> Calibrator:
    """The plain model's, with its log odds stretched and shifted (Platt, 1999), which few words can tell."""
    samples = [each for each in samples if len(each.is_right)]
    odds = np.concatenate([[], *(logit(plain.confidences(each.features)) for each in samples)])
    is_right = np.concatenate([np.empty(0, bool), *(each.is_right for each in samples)])

    def surprise(change: np.ndarray) -> float:
        moved = (1 + change[0]) * odds + change[1]
        precisions = np.where(change > 0, _RISING_PRECISIONS, _FALLING_PRECISIONS)
        return np.logaddexp(0, moved).sum() - moved[is_right].sum() + precisions @ change**2 / 2

    stretch, shift = minimize(surprise, np.zeros(2)).x
    output = (1 + stretch) * np.array(plain.output)
    output[-1] += shift
    languages = sorted({*plain.languages, *(each.language for each in samples)})
    changes = {"checkpoints": [checkpoint], "languages": languages, "output": output.round(4).tolist()}
    return plain.model_copy(update=changes)
