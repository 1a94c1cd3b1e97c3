"""Word error rates, and whether two of them really differ."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from asr.scoring.alignment import ERROR_COST, align, extend_costs, initial_costs, number_words
from asr.support.sums import Additive


@dataclass(frozen=True)
class ErrorCounts(Additive):
    """Counts add up: `sum(counts, ErrorCounts()).wer` pools recordings. `words` counts the reference."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """Errors a reference word. Against an empty reference every inserted word counts as 1."""
        return self.errors / max(self.words, 1)


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


def count_errors(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> ErrorCounts:
    """Compare two lists of words, which `normalise` makes from text."""
    steps = align(reference, hypothesis)
    deletions, insertions = int(np.sum(steps.hypothesis < 0)), int(np.sum(steps.reference < 0))
    substitutions = int(np.sum(~steps.correct)) - deletions - insertions
    return ErrorCounts(len(reference), substitutions, deletions, insertions)


def oracle_errors(reference: Sequence[Hashable], choices: Iterable[Iterable[Sequence[Hashable]]]) -> int:
    """The fewest errors that can be had by picking one list of words from each entry of `choices`."""
    numbers: dict[Hashable, int] = {}
    target = number_words(reference, numbers)
    costs = initial_costs(target)
    for rivals in choices:
        costs = np.min(
            [extend_costs(costs, target, number_words(words, numbers)) for words in rivals], axis=0
        )
    return int(costs[-1]) // ERROR_COST


def paired_bootstrap(
    errors: ArrayLike, baseline_errors: ArrayLike, words: ArrayLike, *, draws: int = 2000, seed: int = 0
) -> Interval:
    """A system's pooled WER minus a baseline's, with its 95% interval (Bisani and Ney, 2004).

    Each argument has one count for each independent unit, such as a speaker. An interval wholly below
    zero means that the system is better.
    """
    differences, lengths = np.subtract(errors, baseline_errors), np.asarray(words)
    random = np.random.default_rng(seed)
    resampled = (random.integers(len(lengths), size=len(lengths)) for _ in range(draws))
    changes = [differences[units].sum() / max(lengths[units].sum(), 1) for units in resampled]
    low, high = np.percentile(changes, [2.5, 97.5])
    return Interval(float(differences.sum() / max(lengths.sum(), 1)), float(low), float(high))
