"""What the recipes share that fit a choice between two texts: windows with their references, and the fit."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from asr.pipeline.reading import Reading
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import Recogniser, Recognition, recognise
from asr.scoring import align, count_errors, normalise
from asr.second_pass.differences import text_of
from asr.settings import Settings
from benchmarks.corpus import Reference
from benchmarks.systems import recording
from recipes.calibration import usually_spelt

FOLDS = 5
_MOST_WEIGHT = 4


def heard_windows(recogniser: Recogniser, spoken: Reference) -> Iterator[tuple[Recognition, list[str]]]:
    """Each with its part of the reference, as it is scored. Words missed between two belong to both."""
    settings, language = Settings(), spoken.language
    windows = Reading(recording(spoken.path), settings, Counter(), lambda: None).windows()
    found = recognise(recogniser, [Excerpt(each, language) for each in windows], settings.beam, retries=2)
    said, written = _units(spoken.text, language), [_units(text_of(each.slots), language) for each in found]
    steps = align(said, [unit for own in written for unit in own])
    reached, done = (np.maximum.accumulate(np.r_[0, side + 1]) for side in steps[:2])
    cuts = np.cumsum([0, *map(len, written)])
    firsts, ends = reached[done.searchsorted(cuts[:-1])], reached[done.searchsorted(cuts[1:], "right") - 1]
    return ((each, said[first:end]) for each, first, end in zip(found, firsts, ends, strict=True))


def errors(said: Sequence[str], text: str, language: str) -> int:
    return count_errors(said, _units(text, language)).errors


def _units(text: str, language: str) -> list[str]:
    return normalise(usually_spelt(text), language)


def fit_choice(inputs: np.ndarray, gains: np.ndarray, decay: float = 1.0) -> np.ndarray:
    """Logistic weights for whether a change mends errors. It counts by how many it mends or makes."""
    counts, is_better = np.abs(gains).clip(max=_MOST_WEIGHT), gains > 0

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        logits = inputs @ weights
        surprise = counts @ (np.logaddexp(0, logits) - is_better * logits)
        slopes = inputs.T @ (counts * (expit(logits) - is_better))
        return surprise + decay * weights @ weights, slopes + 2 * decay * weights

    return minimize(loss, np.zeros(inputs.shape[1]), jac=True).x
