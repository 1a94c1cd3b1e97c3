"""A calibrator for a fine-tuned model, from few words."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logit

from asr.confidence.calibrator import Calibrator
from asr.training.calibration import Sample

# The log odds of a usual word in clear speech. They stay, or a hard archive would cast doubt on all audio.
_PIVOT = 4.0
# Of the stretch, around none. The model will also meet harder audio than its own archive's, where too much
# confidence costs far more than too little does at home, so a rise takes many more words.
_FALLING_PRECISION, _RISING_PRECISION = 100.0, 4000.0


def refit_calibrator(plain: Calibrator, samples: Sequence[Sample], checkpoint: str) -> Calibrator:
    """The plain model's, with its log odds stretched (Platt, 1999), which few words can tell."""
    samples = [each for each in samples if len(each.is_right)]
    odds = np.concatenate([[], *(logit(plain.confidences(each.features)) for each in samples)])
    is_right = np.concatenate([np.empty(0, bool), *(each.is_right for each in samples)])

    def surprise(stretch: float) -> float:
        moved = odds + stretch * (odds - _PIVOT)
        precision = _FALLING_PRECISION if stretch > 0 else _RISING_PRECISION
        return np.logaddexp(0, moved).sum() - moved[is_right].sum() + precision * stretch**2 / 2

    stretch = minimize_scalar(surprise, bounds=(-1, 1)).x
    output = (1 + stretch) * np.array(plain.output)
    output[-1] -= stretch * _PIVOT
    languages = sorted({*plain.languages, *(each.language for each in samples)})
    changes = {"checkpoints": [checkpoint], "languages": languages, "output": output.round(4).tolist()}
    return plain.model_copy(update=changes)
