"""Finds the cells of a sketch in which a term may have a hit. It misses none, and most others are spared."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from asr.keywords.cost_limits import cost_limits, levels
from asr.keywords.finder import HERE_S, NEARBY_S, Finder
from asr.keywords.lanes import LANES
from asr.keywords.sketch import CELL_PHONES, CELL_WORDS, Sketch
from asr.keywords.sound_scan import scan, scan_tables
from asr.keywords.word_index import NOTHING, Ragged, Vocabulary
from asr.support.kernel_cache import cached_njit

_BITS = np.left_shift(1, np.arange(LANES, dtype=np.int64))
_ALONE = -1
_OPENS, _CLOSES, _HOLDS = range(3)

Pair = tuple[int, int]


def reach(finder: Finder) -> int:
    """How many cells lie at most between the first and the last arc of a path of this term."""
    spelled = (len(reading) // CELL_WORDS for reading in finder.term.readings)
    return 1 + max([*spelled, *(pattern.most_heard // CELL_PHONES for pattern in finder.patterns)])


class Screen:
    def __init__(self, finders: Sequence[Finder], threshold: float) -> None:
        self._count = len(finders)
        self._groups = [_Group(members, threshold) for members in _grouped(finders)]

    def cells(self, sketch: Sketch, vocabulary: Vocabulary, token_counts: np.ndarray) -> list[np.ndarray]:
        """For each finder, a cell of every path that spells its term, and the last one of every other hit."""
        found = dict(pair for group in self._groups for pair in group.cells(sketch, vocabulary, token_counts))
        return [found[number] for number in range(self._count)]


def _grouped(finders: Sequence[Finder]) -> Iterator[dict[int, Finder]]:
    """As many as the lanes hold. Terms of like length go together, as the longest sets a scan's cost."""
    members: dict[int, Finder] = {}
    used = 0
    lengths = [max((len(pattern.phones) for pattern in finder.patterns), default=0) for finder in finders]
    for number in sorted(range(len(finders)), key=lambda number: -lengths[number]):
        needed = len(finders[number].patterns) or 1
        if used + needed > LANES:
            yield members
            members, used = {}, 0
        members[number], used = finders[number], used + needed
    if members:
        yield members


class _Group:
    """Each pronunciation has a lane, and so has each term without any. Those come last."""

    def __init__(self, members: dict[int, Finder], threshold: float) -> None:
        self._members, self._reach = members, max(map(reach, members.values()))
        ends = np.cumsum([len(finder.patterns) or 1 for finder in members.values()])
        self._bits = [bits.sum() for bits in np.split(_BITS, ends)[:-1]]
        patterns = [(finder.term, pattern) for finder in members.values() for pattern in finder.patterns]
        limits = [cost_limits(term, pattern, threshold) for term, pattern in patterns]
        self._tables = scan_tables([pattern.phones for _, pattern in patterns], limits) if patterns else None
        self._phonetic = _BITS[: len(patterns)].sum()

    def cells(
        self, sketch: Sketch, vocabulary: Vocabulary, token_counts: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        readings = [
            (pairs, bits)
            for finder, bits in zip(self._members.values(), self._bits, strict=True)
            for pairs in _rarest_pairs(finder, vocabulary, token_counts)
        ]

        def cells_with(choice: int, readings: Sequence[tuple[list[Pair], int]]) -> np.ndarray:
            chosen = np.array([(*pairs[choice], bits) for pairs, bits in readings], np.int64).reshape(-1, 3)
            return _cells_with_pairs(sketch, _word_bits(vocabulary.tokens, chosen, len(token_counts)))

        found = cells_with(0, readings)
        short = np.bitwise_or.reduce([0, *(bits for pairs, bits in readings if len(pairs) == 1)])
        if long := [(pairs, bits) for pairs, bits in readings if not bits & short]:
            found &= _within(cells_with(1, long), self._reach) | short
        if self._tables:
            # Beside the term's own spelling, a path of any cost may be a hit.
            here, nearby = (
                _spread(found & self._phonetic, sketch.clock, self._reach, span_s)
                for span_s in (HERE_S, NEARBY_S)
            )
            scale = levels()
            own, ahead = _cell_levels(sketch, scale.there, scale.oov, nearby, scale.nearby, self._reach)
            found |= here | scan(sketch, vocabulary.phones, self._tables, own, ahead, nearby, scale.nearby)
        cells = found.nonzero()[0]
        found = found[cells]
        return zip(self._members, (cells[(found & bits) != 0] for bits in self._bits), strict=True)


def _rarest_pairs(finder: Finder, vocabulary: Vocabulary, token_counts: np.ndarray) -> Iterator[list[Pair]]:
    """Up to two pairs of neighbouring tokens of each possible reading. An only one follows `_ALONE`."""
    numbers = vocabulary.token_numbers
    for reading in finder.term.readings:
        if all(token in numbers for token in reading):
            own = [numbers[token] for token in reading]
            pairs = sorted(
                pairwise(own), key=lambda pair: math.prod(int(token_counts[each]) for each in pair)
            )
            yield pairs[:2] or [(_ALONE, own[0])]


def _within(bits: np.ndarray, cells: int) -> np.ndarray:
    spread = bits.copy()
    for shift in range(1, cells + 1):
        spread[shift:] |= bits[:-shift]
        spread[:-shift] |= bits[shift:]
    return spread


@cached_njit(nogil=True)
def _word_bits(tokens: Ragged, pairs: np.ndarray, token_count: int) -> np.ndarray:
    """For each word, the bits of the pairs that it opens, closes and holds. A pair is two tokens and bits."""
    is_used, found = np.zeros(token_count, np.bool_), np.zeros((len(tokens.first) - 1, 3), np.int64)
    for pair in pairs:
        is_used[pair[1]] = is_used[pair[1] if pair[0] == _ALONE else pair[0]] = True
    for word in range(len(found)):
        first, end = tokens.first[word], tokens.first[word + 1]
        for place in range(first, end):
            token = tokens.values[place]
            for index in range(len(pairs) if is_used[token] else 0):
                left, right, bits = pairs[index, 0], pairs[index, 1], pairs[index, 2]
                if token == left and place == end - 1:
                    found[word, _OPENS] |= bits
                if token == right and (
                    left == _ALONE or (place > first and tokens.values[place - 1] == left)
                ):
                    found[word, _HOLDS] |= bits
                if token == right and place == first:
                    found[word, _CLOSES] |= bits
    return found


@cached_njit(nogil=True)
def _cells_with_pairs(sketch: Sketch, word_bits: np.ndarray) -> np.ndarray:
    """For each cell, the bits of the pairs that end there."""
    words, steps, lengths, first_arcs = sketch.words, sketch.steps, sketch.lengths, sketch.first_arcs
    has_bits = (word_bits[:, _OPENS] | word_bits[:, _CLOSES] | word_bits[:, _HOLDS]) != 0
    has_bits[NOTHING] = word_bits[:, _OPENS].any()
    found, cell, node = np.zeros(len(first_arcs) - 1, np.int64), 0, 0
    # A ring for the nodes just ahead: which one each entry is for, and the bits that are open there.
    size = np.int64(lengths.max()) + 1
    owners, opened = np.full(size, -1), np.zeros(size, np.int64)
    for arc in range(len(words)):
        word = words[arc]
        node += steps[arc]
        if not has_bits[word]:
            continue
        before, target = opened[node % size] if owners[node % size] == node else 0, node + lengths[arc]
        after = before if word == NOTHING else word_bits[word, _OPENS]
        if after != 0:
            slot = target % size
            owners[slot], opened[slot] = target, after | (opened[slot] if owners[slot] == target else 0)
        if before == 0 and word_bits[word, _HOLDS] == 0:
            continue
        while first_arcs[cell + 1] <= arc:
            cell += 1
        found[cell] |= (before & word_bits[word, _CLOSES]) | word_bits[word, _HOLDS]
    return found


@cached_njit(nogil=True)
def _spread(bits: np.ndarray, clock: np.ndarray, cells: int, span_s: float) -> np.ndarray:
    """Each bit in all cells where a path may end that comes within `span_s` of a path through its own."""
    spread, count = np.zeros_like(bits), len(bits)
    for cell in range(count):
        if not bits[cell]:
            continue
        first, end = max(cell - cells, 0), cell + 1  # Where the spelled path may start.
        earliest_s, latest_s = clock[first] - span_s - 1, clock[end] + span_s + 1
        while first > 0 and clock[first] > earliest_s:
            first -= 1
        while end < count and clock[end] < latest_s:
            end += 1
        for other in range(first, min(end + cells, count)):
            spread[other] |= bits[cell]
    return spread


@cached_njit(nogil=True)
def _cell_levels(
    sketch: Sketch,
    there: np.ndarray,
    oov: np.ndarray,
    nearby: np.ndarray,
    boost: int,
    cells: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The level of a path that ends in each cell, and the highest of any path that passes through it."""
    own = _highest_within(there[sketch.least_there], cells)
    own += _highest_within(oov[sketch.strange_words], cells)
    boosted = own + (nearby != 0).astype(np.int32) * np.int32(boost)
    return own, _highest_within(boosted[::-1].copy(), cells)[::-1].copy()


@cached_njit(nogil=True)
def _highest_within(values: np.ndarray, before: int) -> np.ndarray:
    highest = values.copy()
    for shift in range(1, min(before + 1, len(values))):
        later = highest[shift:]
        for place in range(len(later)):
            later[place] = max(later[place], values[place])
    return highest
