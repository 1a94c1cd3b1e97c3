"""Lays corrections over the machine's segments, however those are cut by now."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from statistics import fmean

from asr.language.writing import spaces_before
from asr.records import Alternative, Segment, Word
from jobs.results.corrections import Correction
from jobs.results.word_times import EDGE_SLACK_S, time_words, words_within

_NO_SEGMENT = Segment(0, 0.0, 0.0, "", 1.0, float("nan"), 0, "", ())


@dataclass(frozen=True, kw_only=True)
class CorrectedSegment(Segment):
    """A correction's span and text. It has no words if nothing was said."""

    machine_text: str
    corrected_at: datetime


def corrected_segments(machine: Sequence[Segment], corrections: Sequence[Correction]) -> tuple[Segment, ...]:
    """One recording's segments in order of time. Each correction is one, and displaces the words there."""
    if not corrections:
        return tuple(machine)
    by_minute = defaultdict(list)
    for number, segment in enumerate(machine):
        for minute in _minutes(segment):
            by_minute[segment.channel, minute].append(number)
    segments: list[Segment] = []
    nearby: dict[int, list[Correction]] = defaultdict(list)
    taken: set[tuple[int, int]] = set()
    for correction in corrections:
        near = sorted({n for minute in _minutes(correction) for n in by_minute[correction.channel, minute]})
        near = [n for n in near if _shared_s(machine[n], correction) >= -EDGE_SLACK_S]
        same = [n for n in near if _span(machine[n]) == _span(correction)]
        places = [(n, position) for n in same or near for position in range(len(machine[n].words))]
        words = [machine[n].words[position] for n, position in places]
        chosen = range(len(words)) if same else words_within(words, correction.text, *_span(correction))
        taken.update(places[index] for index in chosen)
        for number in same or near:
            nearby[number].append(correction)
        main = max((machine[n] for n in same or near), key=lambda s: _shared_s(s, correction), default=None)
        segments.append(_corrected(main or _NO_SEGMENT, [words[index] for index in chosen], correction))
    for number, segment in enumerate(machine):
        is_taken = [(number, position) in taken for position in range(len(segment.words))]
        segments += _remainders(segment, is_taken, nearby[number]) if number in nearby else [segment]
    return tuple(sorted(segments, key=lambda segment: (segment.start_s, segment.channel)))


def _corrected(main: Segment, words: Sequence[Word], correction: Correction) -> CorrectedSegment:
    machine_text = main.text if tuple(words) == main.words else _text(words, main.text)
    timed = time_words(correction.text, words, *_span(correction))
    segment = replace(
        main,
        channel=correction.channel,
        start_s=correction.start_s,
        end_s=correction.end_s,
        text=correction.text,
        confidence=1.0,
        first_pass_text=main.first_pass_text if machine_text == main.text else machine_text,
        words=tuple(replace(word, speaker=word.speaker or main.speaker) for word in timed),
        alternatives=(Alternative(correction.text, 1.0),),
        arcs=(),
    )
    return CorrectedSegment(**vars(segment), machine_text=machine_text, corrected_at=correction.corrected_at)


def _remainders(segment: Segment, is_taken: list[bool], near: Sequence[Correction]) -> Iterator[Segment]:
    """What the corrections leave of a segment: a piece for each run of words between two of them."""
    if not any(is_taken) and all(_shared_s(segment, each) <= 0 for each in near):
        yield segment
        return
    left = [word for word, is_gone in zip(segment.words, is_taken, strict=True) if not is_gone]
    near = sorted(near, key=_span)
    for count, run in groupby(left, lambda word: sum(each.end_s < _middle_s(word) for each in near)):
        words = tuple(run)
        start_s = max([segment.start_s, *(each.end_s for each in near[:count])])
        end_s = max(start_s, min([segment.end_s, *(each.start_s for each in near[count:])]))
        piece = replace(segment, start_s=start_s, end_s=end_s)
        if words != segment.words:
            text, confidence = _text(words, segment.text), fmean(word.confidence for word in words)
            piece = replace(piece, text=text, first_pass_text=text, confidence=confidence)
            piece = replace(piece, words=words, alternatives=(), arcs=())
        yield piece


def _text(words: Sequence[Word], spelled_in: str) -> str:
    written = [word.word for word in words]
    return "".join(map(str.__add__, spaces_before(written, spelled_in), written))


def _span(item: Segment | Correction) -> tuple[float, float]:
    return item.start_s, item.end_s


def _middle_s(word: Word) -> float:
    return (word.start_s + word.end_s) / 2


def _shared_s(segment: Segment, correction: Correction) -> float:
    """Negative by the gap between the two."""
    return min(segment.end_s, correction.end_s) - max(segment.start_s, correction.start_s)


def _minutes(item: Segment | Correction) -> range:
    return range(int((item.start_s - EDGE_SLACK_S) // 60), int((item.end_s + EDGE_SLACK_S) // 60) + 1)
