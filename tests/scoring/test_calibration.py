import math

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from asr.scoring import auc, ece, error_share, nce, reliability_bins


def test_a_worked_example():
    confidences, correct = [0.95, 0.95, 0.25, 1.0], [True, False, False, True]
    assert nce(confidences, correct) == pytest.approx(1 + math.log2(0.95 * 0.05 * 0.75) / 4)
    assert ece(confidences, correct) == pytest.approx(0.75 * (2.9 / 3 - 2 / 3) + 0.25 * 0.25)
    assert [(each.low, each.words) for each in reliability_bins(confidences, correct)] == [(0.2, 1), (0.9, 3)]
    assert error_share(confidences, correct, least_confident=0.25) == 0.5


def test_calibrated_confidences():
    random = np.random.default_rng(0)
    confidences = random.random(50_000).round(2)
    correct = random.random(50_000) < confidences
    assert ece(confidences, correct) < 0.01
    # Uniform confidences leave half a nat of the ln 2 that there is to know.
    assert nce(confidences, correct) == pytest.approx(1 - 0.5 / math.log(2), abs=0.01)
    pairs = correct.sum() * (~correct).sum()
    assert auc(confidences, correct) == pytest.approx(
        mannwhitneyu(confidences[correct], confidences[~correct])[0] / pairs
    )


def test_a_constant_confidence_scores_as_chance():
    confidences, correct = [0.8] * 10, [False] * 2 + [True] * 8
    measures = [measure(confidences, correct) for measure in (nce, ece, auc, error_share)]
    assert measures == pytest.approx([0, 0, 0.5, 0.1])


def test_undefined_measures_are_nan():
    assert all(math.isnan(measure([], [])) for measure in (nce, ece, auc, error_share))
    assert all(math.isnan(measure([0.9], [True])) for measure in (nce, auc, error_share))
