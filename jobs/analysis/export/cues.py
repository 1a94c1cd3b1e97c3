"""Cuts a transcript into subtitle cues that can be read in the time for which they are shown."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from asr.records import Seconds, Segment, Transcript, Word

LINE_CHARACTERS = 42
LONGEST_S = 7.0
_SHORTEST_S = 1.0
_CHARACTERS_PER_SECOND = 17
_LONG_PAUSE_S = 1.5
_SENTENCE_ENDS = tuple(".?!…。？！")
_CLAUSE_ENDS = tuple(",;:–—，、；")


class Cue(NamedTuple):
    start_s: Seconds
    end_s: Seconds
    channel: int
    lines: tuple[str, ...]


def make_cues(transcript: Transcript) -> list[Cue]:
    """At most two lines and seven seconds each. Only cues of different channels overlap."""
    cues = []
    for channel in {segment.channel for segment in transcript.segments}:
        segments = (segment for segment in transcript.segments if segment.channel == channel)
        own = [cue for segment in segments for cue in _cut(segment)]
        limits = [*(cue.start_s for cue in own[1:]), transcript.duration_s]
        cues += [_held(cue, limit) for cue, limit in zip(own, limits, strict=False)]
    return sorted(cues)


def _held(cue: Cue, limit_s: Seconds) -> Cue:
    """Shown on into the pause after it, if reading takes longer than speaking did."""
    reading_s = max(sum(map(len, cue.lines)) / _CHARACTERS_PER_SECOND, _SHORTEST_S)
    end_s = min(max(cue.end_s, cue.start_s + reading_s), cue.start_s + LONGEST_S, limit_s)
    return cue._replace(end_s=max(end_s, cue.start_s + 0.001))


def _cut(segment: Segment) -> Iterator[Cue]:
    words = segment.words
    # Chinese, Japanese and Thai have no spaces between their words.
    space = " " if 2 * segment.text.count(" ") >= len(words) - 1 else ""
    for first, end in pairwise(_best_breaks(words, space)):
        lines = _wrap([word.word for word in words[first:end]], space)
        yield Cue(words[first].start_s, words[end - 1].end_s, segment.channel, lines)


def _best_breaks(words: Sequence[Word], space: str) -> list[int]:
    """The cheapest cuts, by dynamic programming. Filling cue after cue would leave stray words at the end."""
    costs, previous = [0.0] + [math.inf] * len(words), [0] * (len(words) + 1)
    for end in range(1, len(words) + 1):
        for first in reversed(range(end)):
            cue = words[first:end]
            length = len(space.join(word.word for word in cue))
            if len(cue) > 1 and not _fits(cue, length, space):
                break
            emptiness = 1 - length / (2 * LINE_CHARACTERS)
            cost = costs[first] + emptiness**2 + _break_cost(words, end)
            if cost < costs[end]:
                costs[end], previous[end] = cost, first
    breaks = [len(words)]
    while breaks[-1]:
        breaks.append(previous[breaks[-1]])
    return breaks[::-1]


def _fits(words: Sequence[Word], length: int, space: str) -> bool:
    """Called for ever earlier first words, so only the pause after the first is new."""
    if words[1].start_s - words[0].end_s > _LONG_PAUSE_S or words[-1].end_s - words[0].start_s > LONGEST_S:
        return False
    return (
        length <= LINE_CHARACTERS or max(map(len, _wrap([w.word for w in words], space))) <= LINE_CHARACTERS
    )


def _break_cost(words: Sequence[Word], end: int) -> float:
    last = words[end - 1].word.rstrip("\"'”’)")
    if end == len(words) or last.endswith(_SENTENCE_ENDS):
        return 0.0
    pause_s = min(max(words[end].start_s - words[end - 1].end_s, 0), 0.5)
    return (0.5 if last.endswith(_CLAUSE_ENDS) else 1.2) - pause_s


def _wrap(words: list[str], space: str) -> tuple[str, ...]:
    """One line, or the two that are nearest in length."""
    line = space.join(words)
    if len(line) <= LINE_CHARACTERS or len(words) == 1:
        return (line,)
    splits = ((space.join(words[:cut]), space.join(words[cut:])) for cut in range(1, len(words)))
    return min(splits, key=lambda lines: max(map(len, lines)))
