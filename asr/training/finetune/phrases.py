"""Timed phrases to train on, from corrections and from transcripts that have been aligned."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from statistics import fmean
from typing import NamedTuple

import numpy as np
import regex

from asr.language.writing import UNSPACED_LETTERS, is_unspaced, spaces_before
from asr.records import Seconds, Transcript, Word
from asr.second_pass.capitals import with_capitals
from asr.training.finetune.style import Form, heard_forms, in_own_style, typed_forms

LONGEST_S = 30.0
_PAUSE_S = 0.2  # word times are too rough to cut in a shorter one
_MARGIN_S, _EDGE_MARGIN_S = 0.7, 2.0
_MOST_UNTYPED = 3  # words in a row; more are speech that the typist left out
_LEAST_CONFIDENCE = 0.7

# A word, or a letter of a script without spaces, with the space before it and its punctuation.
_UNIT = regex.compile(
    rf"[^\p{{L}}\p{{N}}]*(?:[{UNSPACED_LETTERS}]\p{{M}}*|[\p{{L}}\p{{N}}][^\s{UNSPACED_LETTERS}]*)"
    r"[^\s\p{L}\p{N}]*"
)
_NOTE = regex.compile(r" ?[\[(<{（][^\[\]()<>{}（）]{0,60}[\])>}）](?=(\w)?)")
_SPEAKER_LABEL = regex.compile(r"^[ \t]*\p{Lu}[\w.]{0,20}(?: ?[\p{Lu}\d]\w{0,20})?:\s", regex.MULTILINE)
# Whisper's search forbids these signs.
_UNWRITABLE = regex.compile(r'["“”„«»「」『』*_#|~^♪\ufeff\u200b\x00]')


class Phrase(NamedTuple):
    """`text` is all that is said in the span, with the space that parts it from the text before.

    `unchecked` are the ranges of its characters that only a machine vouches for: context, not labels.
    """

    start_s: Seconds
    end_s: Seconds
    text: str
    language: str
    channel: int = 0
    unchecked: Sequence[tuple[int, int]] = ()


class _Link(NamedTuple):
    """A typed word, or without a `form`, one that was heard where none is typed."""

    word: Word
    language: str
    form: Form | None = None
    is_withheld: bool = False
    """Whether a note, such as a redaction's tag, or a passage that has no place stands for it."""


def spoken_text(text: str) -> str:
    """A transcript on one line, without notes in brackets, speakers' labels and quotation marks."""
    text = _NOTE.sub(lambda note: " " if note[1] else "", _UNWRITABLE.sub("", text))
    if len(_SPEAKER_LABEL.findall(text)) > 1:
        text = _SPEAKER_LABEL.sub("", text)
    return " ".join(text.split())


def count_units(text: str) -> int:
    """The words in a text, or the letters where it has no spaces."""
    return len(_units(text))


def timed_phrase(start_s: Seconds, end_s: Seconds, text: str, language: str, channel: int = 0) -> Phrase:
    text = spoken_text(text)
    return Phrase(
        start_s, end_s, f" {text}" if text and not is_unspaced(language) else text, language, channel
    )


def partly_checked(phrase: Phrase, parts: Iterable[tuple[str, bool]]) -> Phrase:
    """With the text of `parts`. Each has the space before it, and says whether someone has checked it."""
    text, unchecked = "", []
    for written, is_checked in parts:
        if spoken := spoken_text(written):
            is_spaced = written[0].isspace() if text else not is_unspaced(phrase.language)
            start, text = len(text), text + " " * is_spaced + spoken
            unchecked += [] if is_checked else [(start, len(text))]
    return phrase._replace(text=text, unchecked=tuple(unchecked))


def aligned_phrases(transcript: Transcript) -> list[Phrase]:
    """Those of a typed transcript that hold all of their speech, in the style of the one that was heard."""
    return [phrase for phrase, _ in _phrases(transcript)]


def confident_phrases(transcript: Transcript) -> list[Phrase]:
    """A teacher's own phrases whose words it is sure of on average."""
    return [phrase for phrase, confidence in _phrases(transcript) if confidence >= _LEAST_CONFIDENCE]


def _phrases(transcript: Transcript) -> Iterator[tuple[Phrase, float]]:
    """Each with the mean confidence of its words."""
    typed, heard = _words(transcript), _words(transcript.heard or transcript)
    middles_s = np.array([_middle_s(word) for word, _, _ in heard])
    links, texts = _links(typed, heard, middles_s), [written for _, written, _ in heard]
    styles, has_capitals, last = heard_forms(texts), not "".join(texts).islower(), "."
    for first, end in pairwise(_cuts(links)):
        own, (start_s, end_s) = links[first:end], _span(links, first, end, transcript.duration_s)
        untyped = (
            len(list(run)) for is_typed, run in groupby(own, lambda link: bool(link.form)) if not is_typed
        )
        forms = [link.form for link in own if link.form]
        is_whole = max(untyped, default=0) <= _MOST_UNTYPED and not any(link.is_withheld for link in own)
        if forms and is_whole and end_s - start_s <= LONGEST_S:
            within, language = styles[slice(*middles_s.searchsorted([start_s, end_s]))], own[0].language
            words = [last, *(each.written for each in in_own_style(forms, within, language))]
            text, last = "".join((with_capitals(words, language) if has_capitals else words)[1:]), words[-1]
            yield timed_phrase(start_s, end_s, text, language), fmean(link.word.confidence for link in own)


def _words(transcript: Transcript) -> list[tuple[Word, str, str]]:
    """Each with its text after any space, and its language."""
    found = []
    for segment in transcript.segments:
        language = segment.language or transcript.language or "en"
        spaces = spaces_before([word.word for word in segment.words], segment.text)
        spaces[:1] = ["" if is_unspaced(language) else " "]
        found += [
            (word, space + word.word, language) for word, space in zip(segment.words, spaces, strict=False)
        ]
    return found


def _links(
    typed: Sequence[tuple[Word, str, str]], heard: Sequence[tuple[Word, str, str]], middles_s: np.ndarray
) -> list[_Link]:
    """The words that have times, and between them what else was heard."""
    links, reached, is_withheld = list[_Link](), 0, False
    for (word, _, language), form in zip(typed, typed_forms([each[1] for each in typed]), strict=True):
        if word.end_s <= word.start_s:
            is_withheld = True
            continue
        first, end = middles_s.searchsorted([word.start_s, word.end_s]).tolist()
        links += [_Link(each, own, None, is_withheld) for each, _, own in heard[reached:first]]
        links.append(_Link(word, language, form))
        reached, is_withheld = max(reached, end), False
    return links + [_Link(each, own, None, is_withheld) for each, _, own in heard[reached:]]


def _middle_s(word: Word) -> Seconds:
    return (word.start_s + word.end_s) / 2


def _cuts(links: Sequence[_Link]) -> list[int]:
    """Where phrases begin, and the end. Speech without a pause is cut at its widest gap."""
    gaps_s = np.array([after.word.start_s - before.word.end_s for before, after in pairwise(links)])
    cuts = {0, *(1 + np.flatnonzero(gaps_s >= _PAUSE_S)).tolist(), len(links)}
    waiting = list(pairwise(sorted(cuts)))
    while waiting:
        first, end = waiting.pop()
        length_s, inner = links[end - 1].word.end_s - links[first].word.start_s, gaps_s[first : end - 1]
        if len(inner) and length_s > LONGEST_S - 2 * _EDGE_MARGIN_S:
            widest = np.flatnonzero(inner == inner.max())
            cuts.add(cut := first + 1 + int(widest[len(widest) // 2]))
            waiting += [(first, cut), (cut, end)]
    return sorted(cuts)


def _span(links: Sequence[_Link], first: int, end: int, duration_s: Seconds) -> tuple[Seconds, Seconds]:
    """The words with their half of the pause on either side, of which a long one is shortened."""
    start_s, end_s = links[first].word.start_s, links[end - 1].word.end_s
    before_s = min((start_s - links[first - 1].word.end_s) / 2, _MARGIN_S) if first else _EDGE_MARGIN_S
    after_s = min((links[end].word.start_s - end_s) / 2, _MARGIN_S) if end < len(links) else _EDGE_MARGIN_S
    return max(start_s - before_s, 0.0), min(end_s + after_s, duration_s)


def _units(text: str) -> list[str]:
    last = regex.search(r"(?r)[\p{L}\p{N}][^\s\p{L}\p{N}]*", text)  # or a tail of signs takes quadratic time
    return _UNIT.findall(text[: last.end()]) if last else []
