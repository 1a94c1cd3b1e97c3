"""Files of terms, for searching and for `--vocabulary`. Light to import."""

import csv
import re

from asr.errors import InputError
from asr.support.textfile import decode_text

LONGEST_TERM = 200
_MOST_MEGABYTES = 4
_HEADINGS = ("term", "terms", "keyword", "keywords")
_PADDING = ' \t,;"'
_COMMENT = re.compile(r"\s*(#|```)")
_MOST_TITLE_LINES = 10


def read_terms(path: str) -> list[str]:
    """One term a line, or a table's column headed `term` or `keyword`. Lines with # in front are skipped."""
    lines = [
        (number, line)
        for number, line in enumerate(_read(path).split("\n"), 1)
        if line.strip().strip(_PADDING) and not _COMMENT.match(line)
    ]
    texts = []
    for number, cell in _column(lines):
        check_length(text := cell.strip().strip(_PADDING), f"{path}, line {number}: ")
        texts += [text] if text else []
    if not texts:
        raise InputError(f"{path} holds no terms")
    return texts


def _read(path: str) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read((_MOST_MEGABYTES << 20) + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(content) > _MOST_MEGABYTES << 20:
        raise InputError(f"{path}: a file of terms may have at most {_MOST_MEGABYTES} MB")
    return decode_text(content, str(path))


def _column(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The heading may follow a title. Further down a plain list, "term" is just a term."""
    for place, (_, line) in enumerate(lines[: _MOST_TITLE_LINES + 1]):
        separator = max("\t;,", key=line.count)
        names = [name.strip(' "').lower() for name in line.split(separator)]
        column = next((index for index, name in enumerate(names, 1) if name in _HEADINGS), 0)
        if column and (place <= 1 or sum(map(bool, names)) > 1):
            rows = (
                (n, next(csv.reader([row[: csv.field_size_limit()]], delimiter=separator)))
                for n, row in lines[place + 1 :]
            )
            return [(number, cells[column - 1]) for number, cells in rows if len(cells) >= column]
    return lines


def check_length(text: str, place: str = "") -> None:
    if len(text) > LONGEST_TERM:
        raise InputError(f"{place}the term {text[:20]!r}... has more than {LONGEST_TERM} characters")
