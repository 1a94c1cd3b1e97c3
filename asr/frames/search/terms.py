"""`--vocabulary` as an automaton over letters (Aho and Corasick 1975) that rewards each whole term."""

import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from asr.frames.search.letter_trie import NOWHERE, ROOT, LetterTrie, child, letter_trie
from asr.frames.search.spelling import SPACE, spelling
from asr.language.writing import has_unspaced_letters
from asr.support.arrays import Float64, Indices
from asr.support.kernel_cache import cached_njit

LETTER_BONUS = 1.0


class Terms(NamedTuple):
    """A state is the longest end of the text so far with which some term begins."""

    trie: LetterTrie
    start: int
    fallbacks: Indices
    """The state of the next shorter such end."""
    rewards: Float64
    """For the longest term that ends here."""
    lookaheads: Float64
    """What the letters so far will earn if their term is finished. It only guides the pruning."""


def writable(term: str, alphabet: Collection[str]) -> str | None:
    """The term's spelling, less the accents that the model lacks. None if it lacks letters too."""
    kept = (char for char in spelling(term) if char in alphabet or not unicodedata.combining(char))
    letters = " ".join("".join(kept).split())
    return letters if letters and all(char in alphabet for char in letters.replace(" ", "")) else None


def term_automaton(spellings: Iterable[str]) -> Terms:
    """A term counts only between spaces, unless its script has none."""
    patterns = {_space(each[0]) + each + _space(each[-1]) for each in spellings}
    trie, nodes = letter_trie(patterns)
    fallbacks, (rewards, lookaheads) = np.zeros(len(nodes), np.int32), np.zeros((2, len(nodes)))
    for prefix, node in nodes.items():
        fallbacks[node] = next(
            (nodes[prefix[n:]] for n in range(1, len(prefix)) if prefix[n:] in nodes), ROOT
        )
        worth = LETTER_BONUS * len(prefix.replace(" ", ""))
        rewards[node] = worth if prefix in patterns else rewards[fallbacks[node]]
        lookaheads[node] = 0.0 if prefix in patterns else worth
    return Terms(trie, nodes.get(" ", ROOT), fallbacks, rewards, lookaheads)


def _space(letter: str) -> str:
    return "" if has_unspaced_letters(letter) else " "


@cached_njit()
def follow_terms(terms: Terms, state: int, letters: np.ndarray) -> tuple[int, float]:
    """The state after some more letters, and what they earn."""
    earned = 0.0
    for letter in letters:
        if letter == SPACE and terms.trie.letters[state] == SPACE:
            continue
        while state != ROOT and child(terms.trie, state, letter) == NOWHERE:
            state = terms.fallbacks[state]
        state = max(child(terms.trie, state, letter), ROOT)
        earned += terms.rewards[state]
    return state, earned
