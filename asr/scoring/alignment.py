"""Word alignment with the fewest errors, in memory that is linear in the length (Hirschberg, 1975)."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from asr.support.kernel_cache import cached_njit

# A substitution costs a hair more than a gap, so that of the alignments with the fewest errors the one
# with the most right words wins. A total cost divided by ERROR_COST is the number of errors.
ERROR_COST = 1 << 24
_SUBSTITUTION_COST = ERROR_COST + 1
_MAX_TABLE_CELLS = 1 << 20


class Alignment(NamedTuple):
    """One entry a step, in order. An index of -1 marks an insertion or a deletion."""

    reference: np.ndarray
    hypothesis: np.ndarray
    correct: np.ndarray

    @property
    def hypothesis_correct(self) -> np.ndarray:
        """Whether each word of the hypothesis is right."""
        return self.correct[self.hypothesis >= 0]


def align(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> Alignment:
    numbers: dict[Hashable, int] = {}
    steps = _steps(number_words(reference, numbers), number_words(hypothesis, numbers))
    in_reference, in_hypothesis, correct = steps.T
    return Alignment(
        np.where(in_reference, np.cumsum(in_reference) - 1, -1),
        np.where(in_hypothesis, np.cumsum(in_hypothesis) - 1, -1),
        correct,
    )


def number_words(words: Iterable[Hashable], numbers: dict[Hashable, int]) -> np.ndarray:
    """Each word's number. New words are added to `numbers`."""
    return np.array([numbers.setdefault(word, len(numbers)) for word in words], dtype=np.int32)


def initial_costs(reference: np.ndarray) -> np.ndarray:
    """The cost of each prefix of the reference against no words at all."""
    return np.arange(len(reference) + 1, dtype=np.int64) * ERROR_COST


@cached_njit()
def extend_costs(costs: np.ndarray, reference: np.ndarray, words: np.ndarray) -> np.ndarray:
    """The cost of each prefix of the reference, once `words` are appended to the hypothesis."""
    costs = costs.copy()
    for word in words:
        diagonal = costs[0]
        left = costs[0] = diagonal + ERROR_COST
        for index in range(len(reference)):
            above = costs[index + 1]
            paired = diagonal + _SUBSTITUTION_COST * (reference[index] != word)
            left = costs[index + 1] = min(min(paired, above + ERROR_COST), left + ERROR_COST)
            diagonal = above
    return costs


def _steps(reference: np.ndarray, hypothesis: np.ndarray) -> np.ndarray:
    """Rows of (takes a reference word, takes a hypothesis word, they are equal)."""
    start = initial_costs(reference)
    if len(hypothesis) < 2 or len(reference) * len(hypothesis) <= _MAX_TABLE_CELLS:
        return _trace_steps(start, reference, hypothesis)
    middle = len(hypothesis) // 2
    before = extend_costs(start, reference, hypothesis[:middle])
    after = extend_costs(start, reference[::-1].copy(), hypothesis[middle:][::-1].copy())
    split = int(np.argmin(before + after[::-1]))
    return np.concatenate(
        [_steps(reference[:split], hypothesis[:middle]), _steps(reference[split:], hypothesis[middle:])]
    )


@cached_njit()
def _trace_steps(start: np.ndarray, reference: np.ndarray, hypothesis: np.ndarray) -> np.ndarray:
    table = [start]
    for row in range(len(hypothesis)):
        table.append(extend_costs(table[row], reference, hypothesis[row : row + 1]))
    row, column = len(hypothesis), len(reference)
    steps = np.zeros((row + column, 3), dtype=np.bool_)
    step = len(steps)
    while row or column:
        step -= 1
        cost = table[row][column]
        equal = row > 0 and column > 0 and reference[column - 1] == hypothesis[row - 1]
        if row and column and cost == table[row - 1][column - 1] + _SUBSTITUTION_COST * (not equal):
            steps[step, 0] = steps[step, 1] = True
            steps[step, 2] = equal
        elif row and cost == table[row - 1][column] + ERROR_COST:
            steps[step, 1] = True
        else:
            steps[step, 0] = True
        column -= steps[step, 0]
        row -= steps[step, 1]
    return steps[step:]
