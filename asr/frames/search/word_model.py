"""`--lm` for a search that spells its words: an n-gram model with a trie of its words' letters.

The vocabulary stays open. A word that the model lacks has a low, fixed probability, which falls further with
each letter after the last that it shares with a known word.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from asr.frames.search.letter_trie import NOWHERE, ROOT, LetterTrie, child, letter_trie
from asr.frames.search.spelling import SPACE, spelling
from asr.language import ngram
from asr.language.ngram import END, MARKS, NgramModel, Trie, find_ngram
from asr.support.arrays import Float64, Indices
from asr.support.kernel_cache import cached_njit

_NO_WORD, _TERM = -1, -2


class Costs(NamedTuple):
    """Natural logarithms, before the model's weight."""

    unknown_word: float = -16.0
    """No word costs more."""
    unknown_letter: float = -1.5
    term_word: float = -8.0
    word_bonus: float = 1.0
    """Or the model would drop and join words to save their costs."""


USUAL_COSTS = Costs()
MILD_COSTS = Costs(unknown_word=-8.0, unknown_letter=0.0, term_word=-6.0, word_bonus=5.0)
"""For a network that knows words itself. A usual word costs nothing, or it would skip whole sentences."""


class WordModel(NamedTuple):
    """With a `weight` of 0 there is no model."""

    weight: float
    costs: Costs
    grams: Trie
    start: int
    end_word: int
    trie: LetterTrie
    word_ids: Indices
    """Of the word that ends at each node."""
    lookaheads: Float64
    """The best weighted unigram score below each node, and last that of NOWHERE. It only guides pruning."""


def word_model(
    model: NgramModel | None, weight: float, term_words: Iterable[str] = (), costs: Costs = USUAL_COSTS
) -> WordModel:
    """`term_words` are spellings that count as fairly common where the model lacks them."""
    weight, model = (weight, model) if model else (0.0, NgramModel.word_loop(["a"]))
    unigrams = model.trie.log_probs[1 : 1 + len(model.words)].tolist()
    known = dict.fromkeys(term_words, (costs.term_word, _TERM))
    for score, word_id in sorted(zip(unigrams, range(len(unigrams)), strict=True)):
        if (word := model.words[word_id]) not in MARKS and (letters := spelling(word).replace(" ", "")):
            known[letters] = score, word_id
    trie, nodes = letter_trie(known)
    word_ids, best = np.full(len(nodes), _NO_WORD, np.int32), [costs.unknown_word] * (len(nodes) + 1)
    for letters, (score, word_id) in known.items():
        word_ids[nodes[letters]], best[nodes[letters]] = word_id, max(score, costs.unknown_word)
    for prefix, node in reversed(nodes.items()):
        best[nodes[prefix[:-1]]] = max(best[nodes[prefix[:-1]]], best[node])
    lookaheads = weight * (np.array(best) + costs.word_bonus)
    lookaheads[ROOT] = 0.0
    return WordModel(
        float(weight), costs, model.trie, model.start, model.word_ids[END], trie, word_ids, lookaheads
    )


@cached_njit()
def spell(model: WordModel, prefix: int, letters: np.ndarray) -> tuple[int, float]:
    """The node after some more letters of a word, and their score."""
    score = 0.0
    for letter in letters:
        if letter != SPACE:
            prefix = prefix if prefix == NOWHERE else child(model.trie, prefix, letter)
            score += model.costs.unknown_letter if prefix == NOWHERE else 0.0
    return prefix, model.weight * score


@cached_njit()
def close_word(model: WordModel, history: int, prefix: int, is_last: bool) -> tuple[int, float]:
    """The history after the word that ends at `prefix`, and its score. A word without letters is none."""
    score = 0.0
    if prefix != ROOT:
        word = _NO_WORD if prefix == NOWHERE else model.word_ids[prefix]
        if word < 0:
            score, history = model.costs.term_word if word == _TERM else model.costs.unknown_word, ngram.ROOT
        else:
            score, entry = find_ngram(model.grams, history, word)
            history = model.grams.states[entry]
        score = max(score, model.costs.unknown_word) + model.costs.word_bonus
    if is_last:
        score += max(find_ngram(model.grams, history, model.end_word)[0], model.costs.unknown_word)
    return history, model.weight * score
