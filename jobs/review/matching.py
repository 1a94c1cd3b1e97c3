"""Shares the text of an edited file among the segments of one channel."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from asr.language.writing import spaces_before
from asr.records import Seconds, Segment, Word
from jobs.results.word_times import EDGE_SLACK_S, token_key, tokens, words_within
from jobs.review.edited_files import Line


class Matched(NamedTuple):
    """`texts` are by a segment's index, for those that the file speaks of. `added` lie outside any."""

    texts: dict[int, str]
    added: list[Line]
    agreeing: int
    """How many of the file's tokens the transcript has too."""
    covered: dict[int, list[tuple[Seconds, Seconds]]]
    """For the segments of which the file leaves some words out, the times of the other words."""


class _Token(NamedTuple):
    text: str
    segment: int
    start_s: Seconds
    end_s: Seconds


def match_lines(lines: Sequence[Line], segments: Sequence[Segment], *, is_complete: bool) -> Matched:
    """Plain text stands for the whole channel, and a cue only for the words in its time."""
    old = [token for number, segment in enumerate(segments) for token in _tokens_of(segment, number)]
    is_timed = any(line.span for line in lines)
    groups = _by_cue(lines, old) if is_timed else [(list(lines), list(range(len(old))))]
    pieces: dict[int, list[tuple[float, str]]] = defaultdict(list)
    added, agreeing, covered = [], 0, set()
    for own, indices in groups:
        covered.update(indices)
        if indices:
            placed, matches = _placed(own, [old[index] for index in indices])
            agreeing += matches
            for text, near in placed:
                pieces[old[indices[near]].segment].append((indices[near], text))
            continue
        for line in (line for line in own if line.text):
            if line.span and (number := _overlapped(segments, *line.span)) is not None:
                place = sum(token.start_s < line.span[0] for token in old) - 0.5
                pieces[number] += ((place, text) for text in _line_tokens(line))
            else:
                added.append(line)
    spoken_of = set(range(len(segments))) if is_complete else {*pieces, *(old[i].segment for i in covered)}
    spans, partial = defaultdict(list), set()
    for index, token in enumerate(old):
        if index in covered:
            spans[token.segment].append((token.start_s, token.end_s))
        elif not is_complete:
            pieces[token.segment].append((index, token.text))
            partial.add(token.segment)
    texts = {number: _joined(pieces[number]) for number in sorted(spoken_of)}
    return Matched(texts, added, agreeing, {number: spans[number] for number in partial})


def _tokens_of(segment: Segment, number: int) -> list[_Token]:
    written = [word.word for word in segment.words]
    spaces = [*spaces_before(written, segment.text)[1:], "\n"]
    return [
        _Token(text, number, word.start_s, word.end_s)
        for word, space in zip(segment.words, spaces, strict=False)
        for text in tokens(word.word + space)
    ]


def _line_tokens(line: Line) -> list[str]:
    return tokens(f"{line.text}\n")


def _by_cue(cues: Sequence[Line], old: Sequence[_Token]) -> list[tuple[list[Line], list[int]]]:
    """A token goes to the cue that it lies in, or else to one nearby that has it at its edge."""
    order = sorted(range(len(old)), key=lambda index: old[index].start_s + old[index].end_s)
    middles = [(old[index].start_s + old[index].end_s) / 2 for index in order]
    spans = sorted((cue.span, number) for number, cue in enumerate(cues) if cue.span)
    owners: dict[int, int] = {}

    def between(start_s: Seconds, end_s: Seconds) -> list[int]:
        return sorted(order[bisect_left(middles, start_s) : bisect_right(middles, end_s)])

    for span, number in spans:
        owners |= dict.fromkeys(between(*span), number)
    for (start_s, end_s), number in spans:
        near = between(start_s - EDGE_SLACK_S, end_s + EDGE_SLACK_S)
        free = [index for index in near if owners.get(index, number) == number]
        words = [Word(old[index].text, old[index].start_s, old[index].end_s, 1.0) for index in free]
        owners |= {free[each]: number for each in words_within(words, cues[number].text, start_s, end_s)}
    owned = defaultdict(list)
    for index, number in sorted(owners.items()):
        owned[number].append(index)
    # Cues without a pause between them are aligned together, so that their exact times do not matter.
    groups: list[tuple[list[Line], list[int]]] = []
    reached_s = -1.0
    for (start_s, end_s), number in spans:
        if not (owned[number] and groups and groups[-1][1] and start_s - reached_s < EDGE_SLACK_S):
            groups.append(([], []))
        groups[-1][0].append(cues[number])
        groups[-1][1].extend(owned[number])
        reached_s = end_s
    return [(own, sorted(indices)) for own, indices in groups]


def _placed(lines: Sequence[Line], old: Sequence[_Token]) -> tuple[list[tuple[str, int]], int]:
    """Each new token with the index of the old one that it stands at, and the number that are equal."""
    new = [(text, number) for number, line in enumerate(lines) for text in _line_tokens(line)]
    steps = Levenshtein.opcodes(
        [token_key(text) for text, _ in new], [token_key(token.text) for token in old]
    )
    placed, matches = [], 0
    for kind, new_start, new_end, old_start, _ in steps.as_list():
        matches += (new_end - new_start) * (kind == "equal")
        for index in range(new_start, new_end):
            near = old_start + index - new_start
            if kind == "delete":  # Only the file has it. It stays with the rest of its line.
                leads = new_end < len(new) and new[index][1] == new[new_end][1]
                trails = new_start > 0 and new[index][1] == new[new_start - 1][1]
                near = old_start if leads and not trails else old_start - 1
            placed.append((new[index][0], min(max(near, 0), len(old) - 1)))
    return placed, matches


def _overlapped(segments: Sequence[Segment], start_s: Seconds, end_s: Seconds) -> int | None:
    shared = [min(segment.end_s, end_s) - max(segment.start_s, start_s) for segment in segments]
    return shared.index(max(shared)) if max(shared, default=0) > 0 else None


def _joined(pieces: list[tuple[float, str]]) -> str:
    """A line's end is a space, except in a script that has none."""
    lines = "".join(text for _, text in sorted(pieces, key=lambda piece: piece[0])).strip().split("\n")
    return "".join(map(str.__add__, spaces_before(lines), lines))
