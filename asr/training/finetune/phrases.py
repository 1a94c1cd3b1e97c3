"""Cutting an untimed, imperfect transcript into timed phrases, by aligning it to a first pass."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import regex

from asr.language.text import word_key
from asr.language.writing import UNSPACED_LETTERS, is_unspaced
from asr.records import Seconds, Transcript
from asr.scoring import Alignment, align, count_errors, normalise

LONGEST_S = 30.0
_PAUSE_S = 0.2  # word times are too rough to cut in a shorter one
_MARGIN_S, _EDGE_MARGIN_S = 0.7, 2.0
_MOST_UNWRITTEN, _MOST_MISSED = 3, 6  # words in a row that only the first pass has, or only the transcript
_MOST_WRONG_LETTERS = 0.5
_LEAST_CONFIDENCE = 0.7
_FREE_LETTERS = 4  # a phrase of one word may be misheard altogether
_SENTENCE_WORDS = 40  # a text of this length without any punctuation was written without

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


class _TimedUnit(NamedTuple):
    written: str
    start_s: Seconds
    end_s: Seconds
    language: str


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


def matching_phrases(text: str, first_pass: Transcript) -> list[Phrase]:
    """The phrases of `text` that fit the audio, in order. They are cut in pauses where both texts agree.

    A misheard word is what there is to learn, so a phrase is left out only where either side has a run of
    words that the other lacks, or most letters differ.
    """
    language, decoded = first_pass.language or "en", list(_decoded_units(first_pass))
    written = _units(timed_phrase(0, 0, text, language).text)
    if not (written and decoded):
        return []
    keys = [_key(unit, language) for unit in written], [_key(unit.written, language) for unit in decoded]
    steps = align(*keys)
    if _is_unformatted(written):
        written = _formatted(written, decoded, steps)
    phrases = []
    for first, last in pairwise(_cuts(steps, decoded)):
        part = Alignment(*(column[first:last] for column in steps))
        own, found = (indices[indices >= 0].tolist() for indices in part[:2])
        letters = "".join(keys[0][index] for index in own), "".join(keys[1][index] for index in found)
        if own and found:
            start_s, end_s = _span(decoded, found[0], found[-1], first_pass.duration_s)
            if end_s - start_s <= LONGEST_S and _matches(part, *letters, language):
                said = "".join(written[index] for index in own)
                phrases.append(Phrase(start_s, end_s, said, decoded[found[0]].language))
    return phrases


def confident_phrases(transcript: Transcript) -> list[Phrase]:
    """A teacher's own phrases whose words it is sure of on average."""
    words = [word for segment in transcript.segments for word in segment.words]
    middles_s = np.array([(word.start_s + word.end_s) / 2 for word in words])
    confidences = np.array([word.confidence for word in words])

    def is_sure(phrase: Phrase) -> bool:
        own = confidences[(phrase.start_s <= middles_s) & (middles_s <= phrase.end_s)]
        return bool(len(own) and own.mean() >= _LEAST_CONFIDENCE)

    return list(filter(is_sure, matching_phrases(transcript.text, transcript)))


def _units(text: str) -> list[str]:
    last = regex.search(r"(?r)[\p{L}\p{N}][^\s\p{L}\p{N}]*", text)  # or a tail of signs takes quadratic time
    return _UNIT.findall(text[: last.end()]) if last else []


def _decoded_units(transcript: Transcript) -> Iterator[_TimedUnit]:
    for segment in transcript.segments:
        language = segment.language or transcript.language or "en"
        for word in segment.words:
            for unit in _units(word.word if is_unspaced(language) else f" {word.word}"):
                yield _TimedUnit(unit, float(word.start_s), float(word.end_s), language)


@lru_cache(maxsize=1 << 16)
def _key(unit: str, language: str) -> str:
    return "".join(normalise(unit, language)) or word_key(unit)


def _is_unformatted(written: Sequence[str]) -> bool:
    text = "".join(written)
    is_one_case = text.isupper() or text.islower()
    return not regex.search(r"[\p{P}--['’\-]]", text, regex.V1) and (
        is_one_case or len(written) > _SENTENCE_WORDS
    )


def _formatted(written: Sequence[str], decoded: Sequence[_TimedUnit], steps: Alignment) -> list[str]:
    """With the first pass's case and punctuation, which the model would otherwise unlearn."""
    formatted = [unit.lower() for unit in written] if "".join(written).isupper() else list(written)
    for own, found in zip(steps.reference[steps.correct], steps.hypothesis[steps.correct], strict=True):
        formatted[own] = decoded[found].written
    return formatted


def _cuts(steps: Alignment, decoded: Sequence[_TimedUnit]) -> list[int]:
    """The steps at which phrases begin, and the end. Speech without a pause is cut at its widest gap."""
    is_paired = (steps.reference >= 0) & (steps.hypothesis >= 0)
    is_anchor = is_paired[:-1] & is_paired[1:] & (steps.correct[:-1] | steps.correct[1:])
    times = np.array([(unit.start_s, unit.end_s) for unit in decoded])
    gaps = np.r_[-np.inf, np.where(is_anchor, 0, -np.inf)]
    gaps[1:] += times[steps.hypothesis[1:], 0] - times[steps.hypothesis[:-1], 1]
    cuts = {0, *np.flatnonzero(gaps >= _PAUSE_S).tolist(), len(gaps)}
    waiting = list(pairwise(sorted(cuts)))
    while waiting:
        first, last = waiting.pop()
        found, inner = steps.hypothesis[first:last], gaps[first + 1 : last]
        if (inner >= 0).any() and np.ptp(times[found[found >= 0]]) > LONGEST_S - 2 * _EDGE_MARGIN_S:
            widest = np.flatnonzero(inner == inner.max())
            cuts.add(cut := first + 1 + int(widest[len(widest) // 2]))
            waiting += [(first, cut), (cut, last)]
    return sorted(cuts)


def _span(
    decoded: Sequence[_TimedUnit], first: int, last: int, duration_s: Seconds
) -> tuple[Seconds, Seconds]:
    """The words with their half of the pause on either side, of which a long one is shortened."""
    start_s, end_s = decoded[first].start_s, decoded[last].end_s
    before_s = min((start_s - decoded[first - 1].end_s) / 2, _MARGIN_S) if first else _EDGE_MARGIN_S
    after_s = (
        min((decoded[last + 1].start_s - end_s) / 2, _MARGIN_S)
        if decoded[last + 1 : last + 2]
        else _EDGE_MARGIN_S
    )
    return max(start_s - before_s, 0.0), min(end_s + after_s, duration_s)


def _matches(steps: Alignment, written: str, decoded: str, language: str) -> bool:
    units_a_word = 2 if is_unspaced(language) else 1
    surpluses = (steps.reference < 0).astype(int) - (steps.hypothesis < 0)
    for _, run in groupby(zip(steps.correct.tolist(), surpluses.tolist(), strict=True), lambda step: step[0]):
        if not -_MOST_MISSED <= sum(surplus for _, surplus in run) / units_a_word <= _MOST_UNWRITTEN:
            return False
    return count_errors(written, decoded).errors <= _MOST_WRONG_LETTERS * len(written) + _FREE_LETTERS
