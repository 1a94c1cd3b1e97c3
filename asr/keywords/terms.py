"""What a user searches for."""

import logging
import re
from collections.abc import Iterable
from typing import NamedTuple

from asr.errors import InputError
from asr.keywords.spelling import Tokens, readings_of, tokens_of
from asr.keywords.term_files import check_length
from asr.scoring.text import normalise

log = logging.getLogger(__name__)

MOST_TERMS = 10_000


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
    return tuple(filter(None, dict.fromkeys(readings)))
