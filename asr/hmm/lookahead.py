"""Language model look-ahead: a bound on the probability of any word that a node can still lead to.

The model's n-grams are sorted anew by history and pronunciation, so the bound for a range of pronunciations
is a range maximum at each level of back-off. No table for each history is ever built.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from asr.language.ngram import ROOT, NgramModel, Trie, first_at_least
from asr.support.arrays import Float32, Indices
from asr.support.kernel_cache import cached_njit


class Lookahead(NamedTuple):
    """History h's rows are `first_row[h]` up to `first_row[h + 1]`.

    `maxima` is a binary heap of maxima, whose second half holds each row's log probability.
    """

    first_row: Indices
    pronunciations: Indices
    maxima: Float32


def build_lookahead(model: NgramModel, pronunciation_words: Indices) -> Lookahead:
    trie, count = model.trie, len(pronunciation_words)
    # Entry numbers stand in for the probabilities, since a sparse product would drop a logarithm of 0.
    entries = np.arange(1, len(trie.last_words), dtype=np.int32)
    by_word = csr_array(
        (entries, trie.last_words[1:], trie.first_child - 1), (len(entries) + 1, len(model.words))
    )
    spellings = csr_array(
        (np.ones(count, np.int32), (pronunciation_words, np.arange(count))), (len(model.words), count)
    )
    rows = by_word @ spellings
    rows.sort_indices()
    maxima = np.tile(trie.log_probs[rows.data], 2)
    _fill_heap(maxima)
    return Lookahead(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), maxima)


@cached_njit()
def best_ahead(lookahead: Lookahead, trie: Trie, history: int, first: int, end: int) -> float:
    """No pronunciation from `first` up to `end` has a higher log probability after `history`."""
    best, penalty = -np.inf, 0.0
    while True:
        end_row = lookahead.first_row[history + 1]
        low = first_at_least(lookahead.pronunciations, lookahead.first_row[history], end_row, first)
        high = first_at_least(lookahead.pronunciations, low, min(end_row, low + end - first), end)
        best = max(best, penalty + _range_maximum(lookahead.maxima, low, high))
        if history == ROOT or high - low == end - first:
            return best
        penalty += trie.backoffs[history]
        history = trie.suffixes[history]


@cached_njit()
def _fill_heap(maxima: np.ndarray) -> None:
    for parent in range(len(maxima) // 2 - 1, 0, -1):
        maxima[parent] = max(maxima[2 * parent], maxima[2 * parent + 1])


@cached_njit(inline="always")
def _range_maximum(maxima: np.ndarray, low: int, high: int) -> float:
    best = -np.inf
    left, right = low + len(maxima) // 2, high + len(maxima) // 2
    while left < right:
        best = max(best, maxima[left], maxima[right - 1])
        left, right = (left + 1) >> 1, right >> 1
    return best
