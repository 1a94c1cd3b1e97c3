"""Turns the words in given spans into tags, and drops every rival that could give them away."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from statistics import fmean

import numpy as np

from asr.language.writing import spaces_before
from asr.records import UNPLACED, Alternative, Arc, Redaction, Seconds, Segment, Transcript, Word
from asr.support.loudness import STEP_DB
from asr.support.masks import true_runs

MARGIN_S = 0.25
OTHER = "redacted"
"""The kind of a span that a reviewer chose, or whose language could not be searched."""
UNTYPED = "untyped"
"""The kind of a sound that could not be searched, as no word of it is stored. It makes no tag."""
TAG = re.compile(r"\[(NUMBER|EMAIL|NAME|TERM|REDACTED)\]")

_NEAR_S = 3.0  # A recogniser's rivals stray this far from where the words were said.
_UNWRITTEN_S = 8.0
_SOUND_RANGE_DB, _WIDEST_RANGE_DB = 12.0, 20.0
_SHORTEST_SOUND_S, _SHORTEST_UNTYPED_S, _SHORTEST_DROPPED_S = 0.15, 0.25, 0.6


def with_margin(channel: int, kind: str, start_s: Seconds, end_s: Seconds) -> Redaction:
    return Redaction(channel, kind, round(max(start_s - MARGIN_S, 0.0), 3), round(end_s + MARGIN_S, 3))


class Spans:
    """Redactions in order of time. Those that overlap are one, unless their kinds differ."""

    def __init__(self, redactions: Iterable[Redaction]) -> None:
        merged: list[Redaction] = []
        for each in sorted(redactions):
            if (
                merged
                and merged[-1][:2] == each[:2]
                and each.start_s <= merged[-1].end_s - 2 * MARGIN_S + 0.01
            ):
                merged[-1] = merged[-1]._replace(end_s=max(merged[-1].end_s, each.end_s))
            else:
                merged.append(each)
        self.all = tuple(sorted(merged, key=lambda each: each.start_s))
        self._starts = [each.start_s for each in self.all]
        self._reached = np.maximum.accumulate([each.end_s for each in self.all]).tolist()

    def between(self, start_s: Seconds, end_s: Seconds) -> list[Redaction]:
        own = self.all[bisect_right(self._reached, start_s) : bisect_right(self._starts, end_s)]
        return [each for each in own if each.end_s > start_s]

    def kind_of(self, word: Word, channel: int) -> str | None:
        """Of the span that holds its middle. The margins do not count."""
        at_s, inset_s = (word.start_s + word.end_s) / 2, MARGIN_S - 0.002
        for each in self.between(at_s, at_s):
            if (
                each.channel == channel
                and each.kind != UNTYPED
                and (each.start_s and each.start_s + inset_s) <= at_s <= each.end_s - inset_s
            ):
                return each.kind
        return None


def tagged(words: Sequence[Word], channel: int, spans: Spans) -> list[Word]:
    """With one tag for each run of words in spans of one kind."""
    return with_tags(words, lambda word: spans.kind_of(word, channel))


def with_tags(words: Sequence[Word], kind_of: Callable[[Word], str | None]) -> list[Word]:
    left: list[Word] = []
    for kind, run in groupby(words, kind_of):
        own = list(run)
        tag = f"[{kind}]".upper()
        end_s = max(word.end_s for word in own)
        left += (
            [Word(tag, own[0].start_s, end_s, 1.0, (Alternative(tag, 1.0),), own[0].speaker)] if kind else own
        )
    return left


def text_of(words: Sequence[Word]) -> str:
    texts = [word.word for word in words]
    return "".join(map(str.__add__, spaces_before(texts), texts))


def removed(
    transcript: Transcript,
    redactions: Iterable[Redaction],
    has_telling_rivals: Callable[[Segment], bool] = lambda _: False,
    found: Mapping[Word, str] | None = None,
) -> Transcript:
    """With these redactions as well as its own. A word that lies partly in one is silenced whole.

    The words of an unplaced passage share one moment, so they go only if `found`, or in a reviewer's span.
    """
    spans = Spans([*transcript.redactions, *redactions])
    chosen, segments, taken = Spans(each for each in spans.all if each.kind == OTHER), [], []
    for segment in transcript.segments:
        if segment.model == UNPLACED and not any(chosen.kind_of(w, segment.channel) for w in segment.words):
            words = with_tags(segment.words, (found or {}).get)
        else:
            words = tagged(segment.words, segment.channel, spans)
        for word in words:
            if kind := spans.kind_of(word, segment.channel):
                taken.append(with_margin(segment.channel, kind, word.start_s, word.end_s))
        is_telling = has_telling_rivals(segment)
        if is_telling or spans.between(segment.start_s - _NEAR_S, segment.end_s + _NEAR_S):
            for place, word in enumerate(words):
                if is_telling or spans.between(word.start_s - _NEAR_S, word.end_s + _NEAR_S):
                    posterior = word.alternatives[0].posterior if word.alternatives else word.confidence
                    words[place] = replace(word, alternatives=(Alternative(word.word, posterior),))
            segment = _of_one_reading(segment, words)
        segments.append(segment)
    return replace(transcript, segments=tuple(segments), redactions=Spans([*spans.all, *taken]).all)


def _of_one_reading(segment: Segment, words: Sequence[Word]) -> Segment:
    is_same = [word.word for word in words] == [word.word for word in segment.words]
    text = segment.text if is_same else text_of(words)
    arcs = (Arc(n, n + 1, word.word, word.start_s, word.end_s, 0.0, 0.0, 1.0) for n, word in enumerate(words))
    return replace(
        segment,
        text=text,
        first_pass_text=text,
        confidence=segment.confidence if is_same else fmean(word.confidence for word in words),
        words=tuple(words),
        alternatives=(Alternative(text, 1.0),),
        arcs=tuple(arcs) if segment.arcs else (),
    )


def unwritten(
    transcript: Transcript, redactions: Sequence[Redaction], origin_s: Seconds, near: Sequence[Redaction] = ()
) -> Iterator[Redaction]:
    """The sounds without words between each redaction and the next words, both ways.

    Recognisers drop digits and whole turns, and give a long number the time of its first few.
    `origin_s` is the time at which the loudness begins. Without one, every pause counts as a sound.
    Around the spans in `near`, a sound that is long enough to be a few digits goes even beyond some words.
    """
    if not (redactions or near):
        return
    count = len(transcript.loudness[0]) if transcript.loudness else int(transcript.duration_s * 20) + 1
    channels = max([len(transcript.loudness), *(each.channel + 1 for each in transcript.segments)])
    levels, written = np.zeros((channels, count)), np.zeros((channels, count), bool)
    for channel, own in enumerate(transcript.loudness):
        levels[channel] = np.frombuffer(own, np.uint8) * STEP_DB
    times_s = origin_s + (np.arange(count) + 0.5) * (frame_s := max(transcript.duration_s, 0.05) / count)
    for segment in transcript.segments:
        for word in segment.words:
            written[segment.channel, slice(*np.searchsorted(times_s, (word.start_s, word.end_s)))] = True
    loudest, is_written = levels.max(axis=0, initial=0), written.max(axis=0)
    # What is louder on another channel is an echo.
    is_echo = is_written & (levels < (loudest - _SOUND_RANGE_DB if transcript.loudness else np.inf))

    def pauses(
        each: Redaction, *lines: tuple[np.ndarray, np.ndarray]
    ) -> Iterator[tuple[bool, np.ndarray, np.ndarray]]:
        """Those within reach: whether one adjoins the span, its frames' times, and which hold sound."""
        edges_s = each.start_s + MARGIN_S, each.end_s - MARGIN_S
        first, start, end, last = np.searchsorted(
            times_s, (edges_s[0] - _UNWRITTEN_S, *edges_s, edges_s[1] + _UNWRITTEN_S)
        )
        peak = np.quantile(levels[each.channel, min(start, count - 1) : end + 1], 0.9)
        for heard, has_word in lines:
            # Halfway down to the noise, as a voice may stay near its peaks for only a moment.
            noise = np.quantile(heard[min(first, count - 1) : last + 1], 0.1)
            least = peak - np.clip((peak - noise) / 2, _SOUND_RANGE_DB, _WIDEST_RANGE_DB)
            for begins, ends in true_runs(~has_word[first:last]) + first:
                is_sound = (heard[begins:ends] >= least) & ~is_echo[each.channel, begins:ends]
                yield begins <= end and start <= ends, times_s[begins:ends], is_sound

    for each in redactions:
        lines = [(levels[each.channel], written[each.channel]), (loudest, is_written)]
        for adjoins, own_s, is_sound in pauses(each, *lines[:channels]):  # The other party may read it back.
            for begins, ends in true_runs(is_sound) if adjoins else ():
                if (ends - begins + 0.5) * frame_s >= _SHORTEST_SOUND_S:
                    yield with_margin(each.channel, each.kind, float(own_s[begins]), float(own_s[ends - 1]))
    for each in near if transcript.loudness else ():
        for _, own_s, is_sound in pauses(each, (loudest, is_written)):
            if is_sound.sum() * frame_s >= _SHORTEST_DROPPED_S:
                from_s, to_s = own_s[is_sound][[0, -1]] + (-MARGIN_S, MARGIN_S)  # The words beside it stay.
                start_s, end_s = np.clip([from_s, to_s], own_s[0], own_s[-1]).round(3).tolist()
                yield each._replace(start_s=start_s, end_s=end_s)


def untyped(transcript: Transcript, origin_s: Seconds) -> Iterator[Redaction]:
    """The pauses between a typist's words that hold sound. They have no margin, so that the words stay."""
    levels = (
        np.max([np.frombuffer(each, np.uint8) for each in transcript.loudness or [bytes(1)]], 0) * STEP_DB
    )
    frame_s = transcript.duration_s / len(levels)

    def within(start_s: Seconds, end_s: Seconds) -> np.ndarray:
        return levels[max(round((start_s - origin_s) / frame_s), 0) : round((end_s - origin_s) / frame_s)]

    words = (word for segment in transcript.segments for word in segment.words)
    spans = sorted((word.start_s, word.end_s) for word in words if word.end_s > word.start_s)
    said = np.concatenate([levels[:0], *(within(*span) for span in spans)])
    least, reached_s = np.median(said) - _SOUND_RANGE_DB if len(said) else 0.0, origin_s
    for start_s, end_s in [*spans, (origin_s + transcript.duration_s,) * 2]:
        sound_s = np.sum(within(reached_s, start_s) >= least) * frame_s
        if (sound_s if transcript.loudness else start_s - reached_s) >= _SHORTEST_UNTYPED_S:
            yield Redaction(0, UNTYPED, reached_s, start_s)
        reached_s = max(reached_s, end_s)
