"""What a user searches for."""

import csv
import logging
import re
from collections.abc import Iterable
from typing import NamedTuple

from asr.errors import InputError
from asr.keywords.spelling import Tokens, readings_of, tokens_of
from asr.scoring.text import normalise
from asr.textfile import read_lines

log = logging.getLogger(__name__)

LONGEST_TERM = 200
MOST_TERMS = 10_000
_HEADINGS = ("term", "terms", "keyword", "keywords")


class Term(NamedTuple):
    """`text` is as the user wrote it, and any of `readings` counts as the term."""

    text: str
    readings: tuple[Tokens, ...]


def make_terms(texts: Iterable[str]) -> list[Term]:
    """Each text once. One without letters or digits cannot be said, and is left out with a warning."""
    distinct = list(dict.fromkeys(text.encode(errors="replace").decode().strip() for text in texts))
    if len(distinct) > MOST_TERMS:
        raise InputError(f"there are {len(distinct):,} terms, and the limit is {MOST_TERMS:,}")
    terms = []
    for text in distinct:
        _check_length(text)
        if tokens_of(text):
            terms.append(Term(text, _readings(text)))
        else:
            log.warning("The term %r has no letters or digits, so nothing matches it.", text)
    return terms


def read_terms(path: str) -> list[str]:
    """One term a line, or a table's column headed `term` or `keyword`. Lines with # in front are skipped."""
    lines = [
        (number, line) for number, line in enumerate(read_lines(path), 1) if re.match(r"\s*[^#\s]", line)
    ]
    texts = []
    for number, cell in _column(lines):
        _check_length(text := cell.strip(' \t,;"'), f"{path}, line {number}: ")
        texts += [text] if text else []
    if not texts:
        raise InputError(f"{path} holds no terms")
    return texts


def _column(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The heading may follow a title."""
    for place, (_, line) in enumerate(lines[:2]):
        separator = max("\t;,", key=line.count)
        names = [name.strip(' "').lower() for name in line.split(separator)]
        if column := next((index for index, name in enumerate(names, 1) if name in _HEADINGS), 0):
            rows = (
                (n, next(csv.reader([row[: csv.field_size_limit()]], delimiter=separator)))
                for n, row in lines[place + 1 :]
            )
            return [(number, cells[column - 1]) for number, cells in rows if len(cells) >= column]
    return lines


def _check_length(text: str, place: str = "") -> None:
    if len(text) > LONGEST_TERM:
        raise InputError(f"{place}the term {text[:20]!r}... has more than {LONGEST_TERM} characters")


def _readings(text: str) -> tuple[Tokens, ...]:
    """A number in words also stands for its digits, and so for their other readings."""
    readings = readings_of(text)
    if {"hundred", "thousand"} & set(readings[0]) and not re.search(r"\d", text):
        readings += readings_of(" ".join(normalise(text)))
    return tuple(filter(None, dict.fromkeys(readings)))
