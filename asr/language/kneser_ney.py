"""N-gram estimation by interpolated, modified Kneser-Ney smoothing (Chen and Goodman 1998)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.language.ngram import END, MARKS, NEVER, START, Grams, NgramModel
from asr.support.arrays import Float64

_START_ID = MARKS.index(START)
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


class _Level(NamedTuple):
    """The n-grams of one order. `histories` and `suffixes` index the order below."""

    ids: NDArray[np.int64]
    counts: NDArray[np.int64]
    histories: NDArray[np.int64]
    suffixes: NDArray[np.int64]


def estimate_ngram(
    sentences: Iterable[Sequence[str]], order: int = 3, extra_words: Iterable[str] = ()
) -> NgramModel:
    """`extra_words` join the vocabulary with the probability of a word never seen."""
    word_ids = {word: index for index, word in enumerate(dict.fromkeys((*MARKS, *extra_words)))}
    stream = (word for sentence in sentences for word in (START, *sentence, END))
    tokens = np.fromiter((word_ids.setdefault(word, len(word_ids)) for word in stream), np.int64)
    levels = _count(tokens, len(word_ids), order)
    orders: list[Grams] = []
    lower = np.array([1 / (len(word_ids) - 1)])
    for level, higher in zip(levels, [*levels[1:], None], strict=True):
        counts = _continuation_counts(level, higher)
        discounts = _discounts(counts)[np.minimum(counts, 3)]
        totals = np.bincount(level.histories, counts, len(lower))
        spared = np.bincount(level.histories, discounts, len(lower))
        backoffs = np.divide(spared, totals, out=np.ones(len(lower)), where=totals > 0)
        lower = (counts - discounts) / totals[level.histories] + backoffs[level.histories] * lower[
            level.suffixes
        ]
        if orders:
            orders[-1].backoffs[:] = np.log(backoffs)
        orders.append(Grams(level.ids, np.log(lower), np.zeros(len(lower))))
    orders[0].log_probs[_START_ID] = NEVER
    return NgramModel.from_grams(list(word_ids), orders)


def _count(tokens: NDArray[np.int64], word_count: int, order: int) -> list[_Level]:
    counts = np.bincount(tokens[tokens != _START_ID], minlength=word_count)
    empty_history = np.zeros(word_count, np.int64)
    levels = [_Level(np.arange(word_count)[:, None], counts, empty_history, empty_history)]
    # For each position, the n-gram of the latest order that ends there, or -1 if the sentence began later.
    ending = tokens
    for _ in range(1, order):
        positions = 1 + np.flatnonzero((ending[:-1] >= 0) & (tokens[1:] != _START_ID))
        keys, examples, inverse, counts = np.unique(
            ending[positions - 1] * word_count + tokens[positions], True, True, True
        )
        histories, words = np.divmod(keys, word_count)
        ids = np.column_stack([levels[-1].ids[histories], words])
        levels.append(_Level(ids, counts, histories, ending[positions[examples]]))
        ending = np.full(len(tokens), -1)
        ending[positions] = inverse
    return levels


def _continuation_counts(level: _Level, higher: _Level | None) -> NDArray[np.int64]:
    """Below the top order, an n-gram counts once for each word that precedes it, unless none can."""
    if higher is None:
        return level.counts
    predecessors = np.bincount(higher.suffixes, minlength=len(level.counts))
    return np.where(level.ids[:, 0] == _START_ID, level.counts, predecessors)


def _discounts(counts: NDArray[np.int64]) -> Float64:
    """What is taken from a count of 0, 1, 2, and 3 or more."""
    frequencies = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if frequencies.all():
        ranks = np.arange(1, 4)
        base = frequencies[0] / (frequencies[0] + 2 * frequencies[1])
        discounts = ranks - (ranks + 1) * base * frequencies[1:] / frequencies[:-1]
        if (discounts > 0).all():
            return np.array([0, *discounts])
    return np.array([0, *_FALLBACK_DISCOUNTS])
