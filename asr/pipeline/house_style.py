"""One way to write what Granite and its partner write in several, once the words are rated."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import regex

from asr.keywords.numerals import SCALES, SMALL, TENS, readings, value_of
from asr.language.text import word_key
from asr.records import Alternative, Segment, Word
from asr.second_pass.capitals import with_capitals

_SMALLEST_FIGURE, _LARGEST_FIGURE = 10, 999_999
_FEWEST_DIGITS = 4  # Fewer may be someone counting.
_DIGITS = {name: str(digit) for digit, name in enumerate(SMALL[:10])} | {"oh": "0"}
_YEARS = {tuple(readings(str(year))[0]): str(year) for year in (*range(1900, 2000), *range(2021, 2030))}
_PARTS = "|".join([*SMALL, *TENS, *SCALES.values(), "oh", "and", "a", "point", "double", "triple", r"\d+"])
_NUMBER_WORD = regex.compile(rf"(?:{_PARTS})(?:-(?:{_PARTS}))*(\p{{P}}*)", regex.IGNORECASE)
_GOES_ON = regex.compile(r"(first|second|third|\w+(th|ties)|hundreds|thousands)\b|\w+-", regex.IGNORECASE)
_LETTERS = regex.compile(r"\w+")
_JOINS_AT_HYPHENS = ("es", "fr", "it", "pt")  # German and English also leave a hyphen hanging.


def with_compounds(segment: Segment) -> Segment:
    """English numbers from ten, years and strings of digits become figures, and "long- métrage" one word."""
    words = segment.words
    find = {"en": _figures, **dict.fromkeys(_JOINS_AT_HYPHENS, _hyphenated)}.get(segment.language or "")
    found = list(find([word.word for word in words])) if find else []
    for first, end, text in reversed(found):
        words = (*words[:first], _joined(words[first:end], text), *words[end:])
    return _with_words(segment, words) if found else segment


def with_sentences(segments: Sequence[Segment]) -> list[Segment]:
    """A window is decoded alone, so only here is it known whether its first word opens a sentence."""
    found, lasts = [], dict[int, str]()
    for segment in segments:
        texts = [word.word for word in segment.words]
        if texts and " ".join(texts) == segment.text:  # Scripts without spaces have no capitals either.
            text = with_capitals([lasts.get(segment.channel, "."), texts[0]], segment.language or "")[1]
            if text != texts[0]:
                first, *others = segment.words
                first = replace(first, word=text, alternatives=_headed(first.alternatives, text))
                segment = _with_words(segment, [first, *others])
        found.append(segment)
        lasts[segment.channel] = texts[-1] if texts else "."
    return found


def _figures(texts: Sequence[str]) -> Iterator[tuple[int, int, str]]:
    """A run of number words is written whole or not at all: "twenty thirty minutes" is no number."""
    first = 0
    for place, text in enumerate([*texts, ""]):
        number = _NUMBER_WORD.fullmatch(text)
        pair = {word_key(each) for each in texts[place : place + 2]}
        # Digits are dictated in groups, but with a comma after each they are a count or a list.
        is_group = number and number[1] == "," and place + 1 < len(texts) and pair <= _DIGITS.keys()
        if (number and not number[1]) or (
            is_group and not all(each[-1] == "," for each in texts[first:place])
        ):
            continue
        start, end = first, place + bool(number)
        while start < end and texts[start].lower() == "and":
            start += 1
        while start < end and word_key(texts[end - 1]) in ("and", "a"):
            end -= 1
        said = _LETTERS.findall(" ".join(texts[start:end]).lower())
        # In "twenty first" and "nineteen sixties", the number goes on.
        if (figure := _figure(said)) and (number or end < place or not _GOES_ON.match(text)):
            yield start, end, figure + (number[1] if number and end > place else "")
        first = place + 1


def _figure(said: Sequence[str]) -> str | None:
    if len(said) >= _FEWEST_DIGITS and set(said) <= _DIGITS.keys() and set(said) != {"oh"}:
        return "".join(map(_DIGITS.__getitem__, said))
    value = (said and said[0] != "a" and value_of(said)) or 0
    if _SMALLEST_FIGURE <= value <= _LARGEST_FIGURE:
        return f"{value:,}" if value >= 10_000 else str(value)
    return _YEARS.get(tuple(said))


def _hyphenated(texts: Sequence[str]) -> Iterator[tuple[int, int, str]]:
    first = 0
    for place, text in enumerate(texts):
        if not (regex.search(r"\p{L}-$", text) and place + 1 < len(texts)):
            if place > first:
                yield first, place + 1, "".join(texts[first : place + 1])
            first = place + 1


def _joined(parts: Sequence[Word], text: str) -> Word:
    """Its rivals are the parts with one of them heard otherwise."""
    bests = [part.alternatives[0].posterior if part.alternatives else 1.0 for part in parts]
    rivals = []
    for place, part in enumerate(parts):
        others = math.prod(bests[:place] + bests[place + 1 :])
        for rival in part.alternatives[1:]:
            said = [rival.text if each is part else each.word for each in parts]
            rivals.append(Alternative(" ".join(filter(None, said)), others * rival.posterior))
    kept = sorted(rivals, key=lambda rival: -rival.posterior)[: max(len(part.alternatives) for part in parts)]
    return replace(
        parts[0],
        word=text,
        end_s=parts[-1].end_s,
        confidence=math.prod(part.confidence for part in parts),
        alternatives=(Alternative(text, math.prod(bests)), *kept),
    )


def _headed(alternatives: tuple[Alternative, ...], text: str) -> tuple[Alternative, ...]:
    return (*(first._replace(text=text) for first in alternatives[:1]), *alternatives[1:])


def _with_words(segment: Segment, words: Sequence[Word]) -> Segment:
    text = " ".join(word.word for word in words)
    return replace(
        segment,
        text=text,
        first_pass_text=text if segment.first_pass_text == segment.text else segment.first_pass_text,
        confidence=sum(word.confidence for word in words) / len(words),
        words=tuple(words),
        alternatives=_headed(segment.alternatives, text),
    )
