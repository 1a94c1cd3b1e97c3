"""Pairs the tokens of an edited file with the transcript's: by their words first, and then by their times.

Runs of words that both have equally often are anchors, as in patience diff. They tell how far the cues have
been moved. Equal tokens near their expected place are then paired, and after them those that were replaced.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel, Levenshtein

from asr.records import Seconds
from jobs.results.word_times import EDGE_SLACK_S
from jobs.review.importing.edited_files import Line, Span

_ANCHOR_TOKENS = 3
_REACH_S = 2.5
"""How far from its cue a word may be found, beyond the shift that the cues around it have."""
_SAME_TIME_S = 0.1
_NEAREST = 8
_NEIGHBOURING_CUES = 3

Pairs = dict[int, int]
"""From a token of the file to one of the transcript, ascending in both."""


class Token(NamedTuple):
    """`group` is its line's index in a file, and its segment's in a transcript. Only the latter has times."""

    text: str
    key: str
    group: int
    is_first: bool
    is_last: bool
    start_s: Seconds = 0.0
    end_s: Seconds = 0.0
    is_doubtful: bool = False
    """It may not have been said, so any other token has the better claim."""

    @property
    def middle_s(self) -> Seconds:
        return (self.start_s + self.end_s) / 2


class Alignment(NamedTuple):
    """`paired` has the `equal` tokens and the replaced ones. `spans` are the lines', in the audio's time."""

    equal: Pairs
    paired: Pairs
    spans: list[Span | None]


def align(lines: Sequence[Line], new: Sequence[Token], old: Sequence[Token]) -> Alignment:
    anchors, spans = _anchors(new, old), [line.span for line in lines]
    weight, equal = _heaviest_chain(_equal_pairs(new, old, spans, anchors))
    if (moved := _moved(lines, new, old, anchors)) != spans:
        moved_weight, moved_equal = _heaviest_chain(_equal_pairs(new, old, moved, anchors))
        if moved_weight > weight:
            spans, equal = moved, moved_equal
    equal = _without_chance(equal, new, old)
    replaced = _heaviest_chain(_replacements(new, old, spans, equal))[1]
    return Alignment(equal, dict(sorted((equal | replaced).items())), spans)


def gaps(pairs: Pairs, new_count: int, old_count: int) -> Iterator[tuple[range, range]]:
    """The tokens of the file and of the transcript between two pairs."""
    for (left, old_left), (right, old_right) in pairwise([(-1, -1), *pairs.items(), (new_count, old_count)]):
        if right - left > 1 or old_right - old_left > 1:
            yield range(left + 1, right), range(old_left + 1, old_right)


def distance_s(token: Token, span: Span | None) -> Seconds:
    return max(span[0] - token.middle_s, token.middle_s - span[1], 0.0) if span else 0.0


def _heaviest_chain(candidates: Iterable[tuple[int, int, float]]) -> tuple[float, Pairs]:
    """Of weighted pairs, ascending in the file and, for each token, descending in the transcript."""
    ends: list[int] = [-1]
    chains: list[tuple] = [(0.0,)]  # The heaviest that ends at each of `ends`: weight, pair and the rest.
    for index, old_index, weight in candidates:
        place = stop = bisect_left(ends, old_index)
        total = chains[place - 1][0] + weight
        while stop < len(ends) and chains[stop][0] < total:
            stop += 1
        if weight > 0 and (stop == len(ends) or ends[stop] > old_index):
            ends[place:stop], chains[place:stop] = [old_index], [(total, index, old_index, chains[place - 1])]
    chain, pairs = chains[-1], []
    while len(chain) > 1:
        pairs.append(chain[1:3])
        chain = chain[3]
    return chains[-1][0], dict(reversed(pairs))


def _anchors(new: Sequence[Token], old: Sequence[Token]) -> Pairs:
    firm = [index for index, token in enumerate(new) if not token.is_doubtful]
    keys, old_keys = [new[index].key for index in firm], [token.key for token in old]
    old_runs = _runs(old_keys)
    found = {
        (indices[start + step], old_start + step)
        for indices in {tuple(firm), tuple(range(len(new)))}
        for run, starts in _runs([new[index].key for index in indices]).items()
        if len(starts) == len(old_runs.get(run, ()))
        for start, old_start in zip(starts, old_runs[run], strict=True)
        for step in range(_ANCHOR_TOKENS)
    }
    if not found and len(old) <= 2 * len(firm):  # Too few words for a run, or the same ones over and over.
        blocks = Levenshtein.opcodes(keys, old_keys).as_matching_blocks()
        found = {(firm[block.a + step], block.b + step) for block in blocks for step in range(block.size)}
    return _heaviest_chain((*pair, 1.0) for pair in sorted(found, key=lambda pair: (pair[0], -pair[1])))[1]


def _runs(keys: Sequence[str]) -> dict[tuple[str, ...], list[int]]:
    starts = defaultdict(list)
    for start in range(len(keys) - _ANCHOR_TOKENS + 1):
        starts[tuple(keys[start : start + _ANCHOR_TOKENS])].append(start)
    return starts


def _moved(
    lines: Sequence[Line], new: Sequence[Token], old: Sequence[Token], anchors: Pairs
) -> list[Span | None]:
    """Each cue's span, shifted as the cues around it are, but so that its own anchors lie in it."""
    sizes, found = (
        Counter(lines[token.group].span for token in new if not token.is_doubtful),
        defaultdict(list),
    )
    for index, old_index in anchors.items():
        found[lines[new[index].group].span].append(old[old_index])
    # The shifts that bring a cue's start to its first anchor, and its end to its last.
    shifts = {
        span: (own[0].start_s - span[0], own[-1].end_s - span[1])
        for span, own in found.items()
        if span and 2 * len(own) >= sizes[span]
    }
    if not shifts:
        return [line.span for line in lines]
    starts, offsets = zip(*sorted((span[0], first) for span, (first, _) in shifts.items()), strict=True)
    # A change of frame rate makes the shift grow steadily, and a cut makes it jump.
    slopes = [
        (offsets[n + 2] - offsets[n]) / max(starts[n + 2] - starts[n], 1.0) for n in range(len(starts) - 2)
    ]
    slope = median(slopes) if len(slopes) >= _NEIGHBOURING_CUES else 0.0
    rests = [offset - slope * start_s for start_s, offset in zip(starts, offsets, strict=True)]

    anchored = set(anchors.values())
    free_starts = np.array(
        [token.start_s for index, token in enumerate(old) if index not in anchored] or [np.inf]
    )
    free_starts.sort()

    def begins_a_word(time_s: Seconds) -> bool:
        return len(set(free_starts.searchsorted([time_s - _SAME_TIME_S, time_s + _SAME_TIME_S]))) > 1

    def moved(span: Span) -> Span:
        place, (start_s, end_s) = bisect_left(starts, span[0]), (time_s * (1 + slope) for time_s in span)
        shift_s = median(rests[max(place - _NEIGHBOURING_CUES, 0) : place + _NEIGHBOURING_CUES])
        if span in shifts:
            first_s, last_s = span[0] + shifts[span][0], span[1] + shifts[span][1]
            shift_s = min(max(shift_s, last_s - end_s), first_s - start_s)
            return start_s + shift_s, max(end_s + shift_s, last_s)
        if len(shifts) < _NEIGHBOURING_CUES and abs(shift_s) <= EDGE_SLACK_S:
            return span
        # Beside a cut, only the cue on one side has this one's shift.
        rivals = (shift_s, *rests[max(place - 1, 0) : place + 1])
        shift_s = next((each for each in rivals if begins_a_word(start_s + each)), shift_s)
        return start_s + shift_s, end_s + shift_s

    return [line.span and moved(line.span) for line in lines]


def _equal_pairs(
    new: Sequence[Token], old: Sequence[Token], spans: Sequence[Span | None], anchors: Pairs
) -> Iterator[tuple[int, int, float]]:
    places = defaultdict(list)
    for old_index, token in enumerate(old):
        places[token.key].append(old_index)
    middles = np.maximum.accumulate([token.middle_s for token in old]).tolist()
    known, old_known = [-1, *anchors, len(new)], [-1, *anchors.values(), len(old)]
    for index, expected in enumerate(np.interp(range(len(new)), known, old_known).tolist()):
        token, span = new[index], spans[new[index].group]
        if span:
            first, stop = bisect_left(middles, span[0] - _REACH_S), bisect_right(middles, span[1] + _REACH_S)
        else:
            first = old_known[bisect_left(known, index) - 1] - _NEAREST
            stop = old_known[bisect_right(known, index)] + _NEAREST
        same = places.get(token.key, [])
        low, high = bisect_left(same, first), bisect_left(same, stop)
        centre = bisect_left(same, expected, low, high)
        for old_index in reversed(same[max(centre - _NEAREST, low) : min(centre + _NEAREST, high)]):
            other = old[old_index]
            # Among tokens with one key, the spelling, the neighbours and the ends of lines decide.
            signs = (
                (token.text.strip() == other.text.strip())
                + (index > 0 and old_index > 0 and new[index - 1].key == old[old_index - 1].key)
                + (
                    index + 1 < len(new)
                    and old_index + 1 < len(old)
                    and new[index + 1].key == old[old_index + 1].key
                )
                + _shared_ends(token, other)
            )
            weight = (1 + 0.05 * signs) * (1 - distance_s(other, span) / _REACH_S)
            yield index, old_index, weight / (1 + token.is_doubtful + other.is_doubtful)


def _shared_ends(token: Token, other: Token) -> int:
    return (token.is_first and other.is_first) + (token.is_last and other.is_last)


def _without_chance(equal: Pairs, new: Sequence[Token], old: Sequence[Token]) -> Pairs:
    """One common word is no reason to put part of a line into a segment that it has nothing else of."""
    shared = Counter((new[index].group, old[old_index].group) for index, old_index in equal.items())

    def is_backed(index: int, old_index: int) -> bool:
        token, other = new[index], old[old_index]
        return (
            shared[token.group, other.group] > 1
            or _shared_ends(token, other) > 0
            or any(equal.get(index + step) == old_index + step for step in (-1, 1))
        )

    return {index: old_index for index, old_index in equal.items() if is_backed(index, old_index)}


def _replacements(
    new: Sequence[Token], old: Sequence[Token], spans: Sequence[Span | None], equal: Pairs
) -> Iterator[tuple[int, int, float]]:
    homes = defaultdict(set)
    for index, old_index in equal.items():
        homes[new[index].group].add(old[old_index].group)
    for own, replaced in gaps(equal, len(new), len(old)):
        slack_s = EDGE_SLACK_S * (len(replaced) <= len(own) + 1)
        for index in own:
            token, span, home = new[index], spans[new[index].group], homes[new[index].group]
            low, high = replaced.start, replaced.stop
            expected = low + len(replaced) * (index - own.start) // len(own)
            if span:
                low = bisect_left(old, span[0] - slack_s, low, high, key=lambda each: each.middle_s)
                high = bisect_right(old, span[1] + slack_s, low, high, key=lambda each: each.middle_s)
            centre = min(max(expected, low), high)
            for old_index in reversed(
                range(max(centre - 2 * _NEAREST, low), min(centre + 2 * _NEAREST, high))
            ):
                other = old[old_index]
                likeness = Indel.normalized_similarity(token.key, other.key)
                if other.group in home or span or len(home) != 1 or likeness > 0.6:
                    yield (
                        index,
                        old_index,
                        0.1 + likeness + (other.group in home) + _shared_ends(token, other),
                    )
