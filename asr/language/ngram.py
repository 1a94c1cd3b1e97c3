"""Back-off n-gram language models, as a trie in arrays. All logarithms are natural."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.support.arrays import Float32, Indices
from asr.support.kernel_cache import cached_njit

START, END, UNKNOWN = MARKS = "<s>", "</s>", "<unk>"
ROOT = 0
NEVER = -99 * math.log(10)
"""The log probability that ARPA files give to what is never predicted."""


class Grams(NamedTuple):
    """The n-grams of one order: `ids` is (count, order), the oldest word first."""

    ids: NDArray[np.integer]
    log_probs: NDArray[np.floating]
    backoffs: NDArray[np.floating]


class Trie(NamedTuple):
    """One entry an n-gram, after ROOT for the empty one, sorted by order, then history, then last word.

    Entry e's continuations are `first_child[e]` up to `first_child[e + 1]`. `suffixes` is the entry that it
    backs off to, and `states` its shortest suffix that predicts just as it does.
    """

    first_child: Indices
    last_words: Indices
    log_probs: Float32
    backoffs: Float32
    suffixes: Indices
    states: Indices


class Perplexity(NamedTuple):
    """Sentence ends count towards `value`; unknown words do not."""

    value: float
    words: int
    unknown_words: int


@dataclass(frozen=True, eq=False)
class NgramModel:
    """An automaton: `step` leads from a state, which stands for a history, through a word to the next."""

    words: tuple[str, ...]
    trie: Trie

    @classmethod
    def from_grams(cls, words: Sequence[str], orders: Sequence[Grams]) -> "NgramModel":
        """`words` must include START and END, and each must have a unigram."""
        return cls(tuple(words), _build_trie(len(words), orders))

    @classmethod
    def word_loop(cls, vocabulary: Iterable[str]) -> "NgramModel":
        """Any word is as likely as any other, anywhere."""
        words = [START, END, *sorted(set(vocabulary) - {START, END})]
        log_probs = np.full(len(words), -math.log(len(words) - 1))
        log_probs[0] = NEVER
        return cls.from_grams(words, [Grams(np.arange(len(words))[:, None], log_probs, np.zeros(len(words)))])

    @cached_property
    def word_ids(self) -> dict[str, int]:
        return {word: index for index, word in enumerate(self.words)}

    @property
    def start(self) -> int:
        return self.step(ROOT, START)[1]

    def step(self, state: int, word: str) -> tuple[float, int]:
        """The word's log probability and the next state. A word outside the vocabulary counts as UNKNOWN."""
        word_id = self.word_ids.get(word, self.word_ids.get(UNKNOWN))
        if word_id is None:
            return NEVER, ROOT
        log_prob, entry = find_ngram(self.trie, state, word_id)
        return log_prob, int(self.trie.states[entry])

    def perplexity(self, sentences: Iterable[Sequence[str]]) -> Perplexity:
        total, predicted, words, unknown = 0.0, 0, 0, 0
        for sentence in sentences:
            state = self.start
            words += len(sentence)
            for word in (*sentence, END):
                log_prob, state = self.step(state, word)
                if word in self.word_ids:
                    total, predicted = total + log_prob, predicted + 1
                else:
                    unknown += 1
        return Perplexity(math.exp(-total / max(predicted, 1)), words, unknown)

    def grams(self) -> list[Grams]:
        trie = self.trie
        orders: list[Grams] = []
        ids, first, end = np.zeros((1, 0), np.int32), ROOT, ROOT + 1
        while trie.first_child[first] < trie.first_child[end]:
            histories = np.repeat(ids, np.diff(trie.first_child[first : end + 1]), axis=0)
            first, end = trie.first_child[first], trie.first_child[end]
            ids = np.column_stack([histories, trie.last_words[first:end]])
            orders.append(Grams(ids, trie.log_probs[first:end], trie.backoffs[first:end]))
        return orders

    def to_arrays(self) -> dict[str, np.ndarray]:
        """What `numpy.savez` can store without pickling."""
        return {"words": np.frombuffer("\n".join(self.words).encode(), np.uint8), **self.trie._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "NgramModel":
        words = arrays["words"].tobytes().decode().split("\n")
        return cls(tuple(words), Trie(*(arrays[name] for name in Trie._fields)))


@cached_njit(inline="always")
def first_at_least(values: np.ndarray, low: int, high: int, wanted: int) -> int:
    """Binary search within the sorted `values[low:high]`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return low


@cached_njit()
def find_ngram(trie: Trie, history: int, word: int) -> tuple[float, int]:
    """A word's log probability after the entry `history`, and the entry of the longest matching n-gram."""
    penalty = 0.0
    while history != ROOT:
        end = trie.first_child[history + 1]
        entry = first_at_least(trie.last_words, trie.first_child[history], end, word)
        if entry < end and trie.last_words[entry] == word:
            return penalty + trie.log_probs[entry], entry
        penalty += trie.backoffs[history]
        history = trie.suffixes[history]
    return penalty + trie.log_probs[1 + word], 1 + word


def _build_trie(word_count: int, orders: Sequence[Grams]) -> Trie:
    """Number the n-grams level by level. A history that pruning removed gets an entry too."""
    entries = [np.full(len(grams.ids), ROOT, np.int64) for grams in orders]
    levels = [np.array([-word_count])]
    for depth in range(len(orders)):
        keys = [entries[at] * word_count + orders[at].ids[:, depth] for at in range(depth, len(orders))]
        level, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        entries[depth:] = np.split(
            inverse + sum(map(len, levels)), np.cumsum([len(part) for part in keys])[:-1]
        )
        levels.append(level)
    parents, last_words = np.divmod(np.concatenate(levels), word_count)
    trie = Trie(
        first_child=np.searchsorted(parents, np.arange(len(parents) + 1)).astype(np.int32),
        last_words=last_words.astype(np.int32),
        log_probs=np.full(len(parents), np.nan, np.float32),
        backoffs=np.zeros(len(parents), np.float32),
        suffixes=np.zeros(len(parents), np.int32),
        states=np.zeros(len(parents), np.int32),
    )
    for grams, numbers in zip(orders, entries, strict=True):
        trie.log_probs[numbers] = grams.log_probs
        if grams is not orders[-1]:
            trie.backoffs[numbers] = grams.backoffs
    _link_suffixes(trie, parents)
    return trie


@cached_njit()
def _link_suffixes(trie: Trie, parents: np.ndarray) -> None:
    for entry in range(1, len(parents)):
        parent = parents[entry]
        if parent != ROOT:
            log_prob, trie.suffixes[entry] = find_ngram(trie, trie.suffixes[parent], trie.last_words[entry])
            if np.isnan(trie.log_probs[entry]):
                trie.log_probs[entry] = trie.backoffs[parent] + log_prob
        matters = trie.first_child[entry] < trie.first_child[entry + 1] or trie.backoffs[entry] != 0
        trie.states[entry] = entry if matters else trie.states[trie.suffixes[entry]]
