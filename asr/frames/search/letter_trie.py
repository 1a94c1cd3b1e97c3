"""Texts as a trie of code points in arrays, which a search walks whatever tokens spell them."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from asr.language.ngram import first_at_least
from asr.support.arrays import Indices
from asr.support.kernel_cache import cached_njit

ROOT, NOWHERE = 0, -1


class LetterTrie(NamedTuple):
    """Node n's children are `first_child[n]` up to `first_child[n + 1]`, in order of their `letters`."""

    first_child: Indices
    letters: Indices


def letter_trie(texts: Iterable[str]) -> tuple[LetterTrie, dict[str, int]]:
    """Also the node of each prefix, the shortest prefixes first."""
    prefixes = {"", *(text[: end + 1] for text in texts for end in range(len(text)))}
    nodes = {prefix: node for node, prefix in enumerate(sorted(sorted(prefixes), key=len))}
    parents = [nodes[prefix[:-1]] if prefix else NOWHERE for prefix in nodes]
    first_child = np.searchsorted(parents, np.arange(len(nodes) + 1)).astype(np.int32)
    return LetterTrie(first_child, np.array([ord(each[-1:] or "\0") for each in nodes], np.int32)), nodes


@cached_njit(inline="always")
def child(trie: LetterTrie, node: int, letter: int) -> int:
    end = trie.first_child[node + 1]
    found = first_at_least(trie.letters, trie.first_child[node], end, letter)
    return found if found < end and trie.letters[found] == letter else NOWHERE
