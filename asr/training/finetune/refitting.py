"""A calibrator for a fine-tuned model, from few words."""

from collections.abc import Sequence

import numpy as np

from asr.confidence.calibrator import Calibrator
from asr.confidence.estimator import ConfidenceEstimator
from asr.errors import InputError
from asr.scoring import nce
from asr.training.calibration import Sample, fit
from asr.whisper.description import CALIBRATORS

_FOLDS = 5


def refit_calibrator(samples: Sequence[Sample]) -> Calibrator | None:
    """None if the words are too few to beat the general calibrator on words that the fit has not seen."""
    # Clips with long omissions were left out, so the general estimate of missed words stays.
    samples = [sample._replace(omissions=()) for sample in samples if len(sample.is_right)]
    own = []
    try:
        for fold in np.array_split(np.arange(len(samples)), _FOLDS):
            calibrator = fit([sample for index, sample in enumerate(samples) if index not in fold])
            own += [calibrator.confidences(samples[index].features) for index in fold]
    except InputError:
        return None
    general = ConfidenceEstimator(
        sorted(CALIBRATORS.glob("*.json")), samples[0].checkpoints, samples[0].engine
    )
    shipped = [
        (general.calibrator(each.language) or calibrator).confidences(each.features) for each in samples
    ]
    is_right = np.concatenate([sample.is_right for sample in samples])
    return (
        fit(samples) if nce(np.concatenate(own), is_right) > nce(np.concatenate(shipped), is_right) else None
    )
