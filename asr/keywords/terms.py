"""What a user searches for."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import combinations, islice, pairwise
from typing import NamedTuple

from asr.errors import InputError
from asr.keywords.amounts import other_amounts, other_readings
from asr.keywords.numerals import SCALES, SMALL, TENS
from asr.keywords.spelling import Tokens, readings_of, tokens_of
from asr.keywords.term_files import check_length
from asr.language.writing import has_unspaced_letters
from asr.scoring.text import normalise

log = logging.getLogger(__name__)

MOST_TERMS = 10_000
_MOST_SPLITS = 64
_NUMBER_WORDS = (*SMALL, *TENS, *SCALES.values())


class Term(NamedTuple):
    """`text` is as the user wrote it, and any of `readings` counts as the term."""

    text: str
    readings: tuple[Tokens, ...]

    @property
    def others(self) -> list[Tokens]:
        """What contains a reading, and is yet something else."""
        return [other for reading in self.readings for other in other_amounts(reading)]

    @property
    def is_number(self) -> bool:
        """Whether it has digits, or is mostly a number in words."""
        tokens = self.readings[0]
        return bool(re.search(r"\d", self.text)) or 2 * sum(map(_NUMBER_WORDS.count, tokens)) > len(tokens)


def make_terms(texts: Iterable[str]) -> list[Term]:
    """Each text once. One without letters or digits cannot be said, and is left out with a warning."""
    distinct = list(dict.fromkeys(text.encode(errors="replace").decode().strip() for text in texts))
    if len(distinct) > MOST_TERMS:
        raise InputError(f"there are {len(distinct):,} terms, and the limit is {MOST_TERMS:,}")
    terms = []
    for text in distinct:
        check_length(text)
        if tokens_of(text):
            terms.append(Term(text, _readings(text)))
        else:
            log.warning("The term %r has no letters or digits, so nothing matches it.", text)
    return terms


def _readings(text: str) -> tuple[Tokens, ...]:
    """A number in words also stands for its digits, and so for their other readings."""
    readings = readings_of(text)
    if {"hundred", "thousand"} & set(readings[0]) and not re.search(r"\d", text):
        readings += readings_of(" ".join(normalise(text)))
    readings += [other for reading in readings[:2] for other in other_readings(reading)]
    if has_unspaced_letters(text):
        readings += map(tokens_of, islice(_splits(text), _MOST_SPLITS))
    distinct = list(filter(None, dict.fromkeys(readings)))
    # One that only adds to another would count the same words twice.
    known = set(distinct)
    return tuple(each for each in distinct if known.isdisjoint(each[:end] for end in range(len(each))))


def _splits(text: str) -> Iterator[str]:
    """`text` with spaces inside its numbers and Latin words, the fewest first.

    Where a language has no spaces, those are stored in pieces too: 2004年 may be 200, 4 and 年.
    """
    places = [found.start() for found in re.finditer(r"(?<=[0-9])[0-9]|(?<=[A-Za-z])[A-Za-z]", text)]
    for count in range(1, len(places) + 1):
        for cuts in combinations(places, count):
            yield " ".join(text[start:end] for start, end in pairwise((0, *cuts, len(text))))
