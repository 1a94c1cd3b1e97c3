"""A typed transcript, with times and confidences, in place of the one that a recogniser heard."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from statistics import fmean
from typing import Any

import numpy as np

from asr.audio import as_before, open_recording
from asr.errors import InputError
from asr.pipeline.aligning.matching import weights
from asr.pipeline.aligning.phones import fit_phones
from asr.pipeline.aligning.placing import place
from asr.pipeline.aligning.words import (
    Fit,
    Heard,
    TypedWord,
    heard_keys,
    keys_for,
    typed_words,
    with_speakers,
)
from asr.pipeline.segments import sentence_cuts
from asr.pipeline.speed import speed_of
from asr.recogniser.interface import Style
from asr.records import TYPED, UNPLACED, Recording, Seconds, Segment, Transcript, TypedText, Word
from asr.second_pass.punctuation import ends_sentence
from asr.settings import Settings
from asr.support.masks import true_runs
from asr.support.plurals import counted
from asr.whisper.word_times import spread_spans

# Interviews of one kind fit each other by up to 0.14. One sentence in a hundred fits another by 0.35.
_CHANCE_SUPPORT, _CHANCE_SUPPORT_IF_SHORT = 0.2, 0.35
_ALIKE, _GOOD_FIT = 0.4, Fit(-2.5, -0.3)  # from either mean on, a passage keeps its place
_HEADING_WORDS, _LEFT_OUT_WORDS = 8, 10
_NAMED_PLACES = 8


def aligned(
    recording: Recording, texts: Sequence[TypedText], transcript: Transcript, settings: Settings
) -> Transcript:
    """Raises `InputError` if the texts are not of this recording."""
    keys = keys_for(transcript.languages)
    words, heard = typed_words(texts, keys), list(heard_keys(transcript, keys))
    if not (said := [word for word in words if word.keys]):
        raise InputError(f"{recording.name}: its transcript has no words")
    if not heard:
        raise InputError(f"{recording.name}: the transcript is of another recording (this has no speech)")
    start_s = recording.span[0] if recording.span else 0.0
    end_s = max(start_s + transcript.duration_s, *(each.end_s for each in transcript.segments))
    passages = place(said, heard, (start_s, end_s))
    if "en" in transcript.languages:
        with open_recording(
            replace(recording, speed=speed_of(transcript.warnings)),
            channels=as_before(settings.channels, transcript.channel_handling),
            track=settings.track,
            handled=transcript.warnings,
        ) as audio:
            fit_phones(said, transcript.segments, audio)
    for passage in passages:
        if not _is_borne_out(passage):
            for word in passage:
                word.span = None
    least = min(_CHANCE_SUPPORT + min(len(said), len(heard)) ** -0.5, _CHANCE_SUPPORT_IF_SHORT)
    if (support := _support(said, heard)) < least:
        raise InputError(f"{recording.name}: the transcript is of another recording ({support:.0%} fits)")
    _put_in_order(said, end_s)
    segments = sorted(_segments(list(with_speakers(words))), key=lambda segment: segment.start_s)
    left_out = _left_out(segments, transcript)
    return replace(
        transcript,
        segments=tuple(_apart(segments)),
        warnings=(*transcript.warnings, *_warnings(segments, left_out)),
        missed_words=sum(word.confidence for passage in left_out for word in passage),
        heard=transcript,
    )


def confidence(word: TypedWord) -> float:
    """That it was said there. The weights were set on `python -m benchmarks align --split tune`."""
    if word.span is None:
        return 0.0
    odds = -2.5 + 10 * max(word.likeness - 0.2, 0) + 5 * word.doubt + 0.5 * (word.fit.gain if word.fit else 0)
    return 1 / (1 + math.exp(-odds))


def _is_borne_out(words: Sequence[TypedWord]) -> bool:
    """By spelling or by sound. That the recogniser is unsure is no reason."""
    if fmean(word.likeness if word.span else 0.0 for word in words) >= _ALIKE:
        return True
    fits = [word.fit for word in words if word.fit]
    return len(fits) == len(words) and bool((np.mean(fits, axis=0) >= _GOOD_FIT).all())


def _support(words: Sequence[TypedWord], heard: Sequence[Heard]) -> float:
    """The share that fits of the shorter side, as either may be part of the other. Rare words count more."""
    typed, others = [key for word in words for key in word.keys], [each.key for each in heard]
    own, fits = weights(typed, others), [word.likeness * bool(word.span) for word in words for _ in word.keys]
    return float(own @ np.square(fits) / min(own.sum(), weights(others, typed).sum()))


def _put_in_order(words: Sequence[TypedWord], end_s: Seconds) -> None:
    placed = [(word.segment.channel, word) for word in words if word.span and word.segment]
    for channel in {channel for channel, _ in placed}:
        own = [word for other, word in placed if other == channel]
        spans = spread_spans(np.array([word.span for word in own]), end_s).round(3)
        for word, span in zip(own, spans.tolist(), strict=True):
            word.span = tuple(span)


def _segments(words: Sequence[TypedWord]) -> Iterator[Segment]:
    """About a sentence each, of one speaker. What was not placed stands apart, but for an aside."""
    reached = next(word for word in words if word.span)
    time_s, rows = (reached.span or (0.0,))[0], []
    for _, line in groupby(words, lambda word: word.source.line):
        own = list(line)
        if opening := next((word for word in own if word.span or not word.source.is_aside), None):
            reached, time_s = (opening, opening.span[0]) if opening.span else (reached, time_s)
        is_placed, is_nobodys = bool(opening and opening.span), _is_heading(own)
        for word in own:
            is_placed = bool(word.span) or (is_placed and word.source.is_aside)
            reached, time_s = (word, word.span[1]) if word.span else (reached, time_s)
            speaker, heard = None if is_nobodys else word.speaker, reached.segment
            assert heard
            record = Word(word.text.strip(), *(word.span or (time_s, time_s)), confidence(word), (), speaker)
            rows.append(((is_placed, speaker, heard.channel, heard.language), word, record, heard))
    for (is_placed, speaker, channel, language), run in groupby(rows, lambda row: row[0]):
        _, typed, records, near = zip(*run, strict=True)
        cuts = {0, len(records)}
        if is_placed:
            cuts |= {*sentence_cuts(records, Style()), *_turns(typed)}
        for first, end in pairwise(sorted(cuts)):
            text, own_words = "".join(word.text for word in typed[first:end]).strip(), records[first:end]
            sure = [word.confidence for word in own_words if word.end_s > word.start_s]
            yield Segment(
                *(channel, own_words[0].start_s, own_words[-1].end_s, text, fmean(sure or [0.0])),
                *(near[first].snr_db, 1, text, own_words),
                language=language,
                speaker=speaker,
                model=TYPED if sure else UNPLACED,
            )


def _apart(segments: Sequence[Segment]) -> Iterator[Segment]:
    """Unplaced ones at one moment get a millisecond each, as names and corrections go by times."""
    for (start_s, end_s), run in groupby(segments, lambda each: (each.start_s, each.end_s)):
        own = list(run)
        for later, each in zip(reversed(range(len(own))), own, strict=True):
            at_s = max(round(start_s - later / 1000, 3), 0.0)
            span: dict[str, Any] = {"start_s": at_s, "end_s": at_s} if later and start_s == end_s else {}
            yield replace(each, **span, words=tuple(replace(word, **span) for word in each.words))


def _is_heading(line: Sequence[TypedWord]) -> bool:
    """Or a note: a line that nobody says."""
    is_title = len(line) <= _HEADING_WORDS and line[-1].text[-1].isalnum()
    is_note = all(word.source.is_aside for word in line)
    return (is_title or is_note) and not any(word.span or word.follows_label for word in line)


def _turns(words: Sequence[TypedWord]) -> Iterator[int]:
    """Where a line begins after a sentence has ended: someone else may speak."""
    for place_, (before, word) in enumerate(pairwise(words), 1):
        if before.source.line != word.source.line and ends_sentence(before.text):
            yield place_


def _left_out(segments: Sequence[Segment], heard: Transcript) -> list[list[Word]]:
    """The long runs of heard words in which no typed one lies."""
    spans = np.array(
        sorted((word.start_s, word.end_s) for each in segments for word in each.words if word.confidence)
    )
    words = sorted((word for each in heard.segments for word in each.words), key=lambda word: word.start_s)
    middles_s = np.array([(word.start_s + word.end_s) / 2 for word in words])
    reached_s = np.r_[-np.inf, np.maximum.accumulate(spans[:, 1])][spans[:, 0].searchsorted(middles_s)]
    return [words[a:b] for a, b in true_runs(reached_s < middles_s).tolist() if b - a >= _LEFT_OUT_WORDS]


def _warnings(segments: Sequence[Segment], left_out: Sequence[Sequence[Word]]) -> Iterator[str]:
    def listed(passages: Sequence[Sequence[Word]]) -> str:
        times_s = dict.fromkeys(int(passage[0].start_s) for passage in passages)
        places = [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in times_s]
        more = ", ..." * (len(places) > _NAMED_PLACES)
        return f"({counted(sum(map(len, passages)), 'word')}, at {', '.join(places[:_NAMED_PLACES])}{more})"

    if unplaced := [segment.words for segment in segments if segment.model == UNPLACED]:
        yield f"some of the transcript could not be placed {listed(unplaced)}"
    if left_out:
        yield f"the transcript leaves out speech {listed(left_out)}"
