"""The search network: the lexicon as a prefix tree of HMM states, with triphones across word boundaries.

    junction (a, b) -> first phone b -> tree of inner phones -> word -> last phone y -> junction (y, z)

A junction is a word boundary between two phones. The last phone's states come after the word is known, and
all words that end in the same two phones share them. Pronunciations are numbered so that those ahead of any
node form a range, which is all that language model look-ahead needs to know.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.language.lexicon import Lexicon
from asr.states.tying import ALONE, FIRST, INSIDE, LAST, SILENCE, Tying
from asr.support.arrays import Indices

START_NODE = 0
UNDECIDED, PAUSE = -1, -2
"""In place of a word's id."""
BRANCH, WORD, JUNCTION, FINAL_JUNCTION = -1, -2, -3, -4
"""In place of the state of a node that takes no time. An utterance may end at a FINAL_JUNCTION."""

NODE = np.dtype([(name, np.int32) for name in ("state", "word", "ahead", "first_edge", "end_edge")])
"""`word` is set in WORD nodes. `ahead` indexes `Network.ranges`."""


class Network(NamedTuple):
    nodes: np.ndarray
    targets: Indices
    ranges: Indices
    """Rows of a first pronunciation and the one after the last."""
    pronunciation_words: Indices


class _Entry(NamedTuple):
    word: int
    phones: tuple[int, ...]
    inner_states: tuple[int, ...]


def build_network(lexicon: Lexicon, word_ids: Mapping[str, int], tying: Tying) -> Network:
    """The network of the words in `word_ids`, all of which `lexicon` must hold."""
    return _Builder(tying).build((word_ids[word], units) for word in word_ids for units in lexicon[word])


class _Builder:
    def __init__(self, tying: Tying) -> None:
        self._tying = tying
        self._states_of = cache(tying.states)
        self._junction = cache(self._new_junction)
        self._word_ending = cache(self._new_word_ending)
        # Without context, all that matters about a neighbour is whether it is a pause.
        self._neighbours = range(len(tying.phones) if tying.has_context else 2)
        self._states: list[int] = []
        self._ranges: list[tuple[int, int]] = []
        self._words: dict[int, int] = {}
        self._edges: list[tuple[int, int]] = []
        self._children: dict[tuple[int, int], int] = {}

    def build(self, pronunciations: Iterable[tuple[int, Sequence[str]]]) -> Network:
        start = self._add(BRANCH)
        entries = sorted((self._entry(word, units) for word, units in pronunciations), key=self._tree_order)
        for head, group in groupby(enumerate(entries), lambda numbered: numbered[1].phones[:2]):
            (self._add_branch if len(head) == 2 else self._add_one_phone_words)(list(group))
        pause, after_pause = self._add_word(PAUSE, (0, 0)), self._between(SILENCE, SILENCE)
        self._edges.append(
            (self._chain(pause, self._states_of(SILENCE, ALONE, SILENCE, SILENCE)), after_pause)
        )
        self._edges += [(self._between(left, SILENCE), pause) for left in self._neighbours[1:]]
        self._edges += [(start, pause), *((start, to) for source, to in self._edges if source == after_pause)]
        return self._pack(entries)

    def _entry(self, word: int, units: Sequence[str]) -> _Entry:
        phones = tuple(map(self._tying.phone_ids.__getitem__, units))
        inner: tuple[int, ...] = ()
        for left, phone, right in zip(phones, phones[1:], phones[2:], strict=False):
            inner += self._states_of(phone, INSIDE, left, right)
        return _Entry(word, phones, inner)

    def _tree_order(self, entry: _Entry) -> tuple[object, ...]:
        """Second phones that colour the first alike are neighbours, which keeps its nodes' ranges narrow."""
        first, *second = entry.phones[:2]
        colouring = self._states_of(first, FIRST, SILENCE, *second) if second else ()
        return first, colouring, second, entry.inner_states

    def _add_branch(self, group: list[tuple[int, _Entry]]) -> None:
        """Add the words that start with the same two phones."""
        first, second = group[0][1].phones[:2]
        ahead = group[0][0], group[-1][0] + 1
        branch = self._add(BRANCH, ahead)
        for left in self._neighbours:
            states = self._states_of(first, FIRST, left, second)
            self._edges.append((self._chain(self._between(left, first), states, ahead), branch))
        for index, (word, phones, inner_states) in group:
            node = self._add_word(word, (index, index + 1))
            self._edges.append((self._chain(branch, inner_states, (index, index + 1)), node))
            self._edges.append((node, self._word_ending(phones[-1], LAST, phones[-2])))

    def _add_one_phone_words(self, group: list[tuple[int, _Entry]]) -> None:
        for index, (word, (phone,), _) in group:
            for left in self._neighbours:
                node = self._add_word(word, (index, index + 1))
                self._edges += [
                    (self._between(left, phone), node),
                    (node, self._word_ending(phone, ALONE, left)),
                ]

    def _new_word_ending(self, phone: int, place: int, left: int) -> int:
        root = self._add(BRANCH)
        for right in self._neighbours:
            last = self._chain(root, self._states_of(phone, place, left, right))
            self._edges.append((last, self._between(phone, right)))
        return root

    def _between(self, left: int, right: int) -> int:
        """Their junction. One serves all that follows a pause, and one all words if there is no context."""
        if left == SILENCE or not self._tying.has_context:
            return self._junction(min(left, 1), SILENCE)
        return self._junction(left, right)

    def _new_junction(self, _left: int, right: int) -> int:
        return self._add(FINAL_JUNCTION if right == SILENCE else JUNCTION)

    def _chain(self, node: int, states: Sequence[int], ahead: tuple[int, int] = (0, 0)) -> int:
        """Follow `states` from `node`, adding those that are missing, and return the last."""
        for state in states:
            child = self._children.get((node, state))
            if child is None:
                child = self._children[node, state] = self._add(state, ahead)
                self._edges.append((node, child))
            else:
                self._ranges[child] = self._ranges[child][0], ahead[1]
            node = child
        return node

    def _add(self, state: int, ahead: tuple[int, int] = (0, 0)) -> int:
        self._states.append(state)
        self._ranges.append(ahead)
        return len(self._states) - 1

    def _add_word(self, word: int, ahead: tuple[int, int]) -> int:
        node = self._add(WORD, ahead)
        self._words[node] = word
        return node

    def _pack(self, entries: Sequence[_Entry]) -> Network:
        edges, _ = _unique_pairs(self._edges)
        ranges, ahead = _unique_pairs(self._ranges)
        nodes = np.empty(len(self._states), NODE)
        first_edge = np.searchsorted(edges[:, 0], np.arange(len(nodes) + 1))
        nodes["state"], nodes["ahead"], nodes["word"] = self._states, ahead, UNDECIDED
        nodes["word"][list(self._words)] = list(self._words.values())
        nodes["first_edge"], nodes["end_edge"] = first_edge[:-1], first_edge[1:]
        return Network(
            nodes, edges[:, 1].copy(), ranges, np.array([entry.word for entry in entries], np.int32)
        )


def _unique_pairs(pairs: Sequence[tuple[int, int]]) -> tuple[Indices, NDArray[np.intp]]:
    """The distinct pairs in order, and where each of `pairs` is among them."""
    keys = np.fromiter((first << 32 | second for first, second in pairs), np.int64, len(pairs))
    distinct, inverse = np.unique(keys, return_inverse=True)
    return np.column_stack(np.divmod(distinct, 1 << 32)).astype(np.int32), inverse
