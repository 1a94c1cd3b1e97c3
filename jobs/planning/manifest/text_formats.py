"""Records from the manifests that are text. The content decides the format, not the name."""

import csv
import json
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple, TextIO

from asr.errors import InputError
from jobs.planning.manifest.row import names_recordings

Records = Iterator[tuple[int, dict[str, Any]]]
"""Each record with the number of the line on which it starts."""

_DELIMITERS = ",\t;|"
_MAX_TITLE_LINES = 20
# The transcript of a day of speech fits several times. The csv module's default holds about two hours.
_MAX_CELL_CHARACTERS = 1 << 24


class _Header(NamedTuple):
    line: int
    delimiter: str
    columns: list[str]


def read_records(file: TextIO, location: str) -> Records:
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    head = list(islice(_content_lines(file), _MAX_TITLE_LINES))
    if not head:
        return iter(())
    first_number, first = head[0]
    suffix = location.lower().rpartition(".")[2]
    if suffix in ("json", "jsonl", "ndjson") or first.startswith(('{"', "{ ")):
        return _json_array(file, location) if first.startswith("[") else _json_lines(file, location)
    if header := _find_header(head):
        return _table(file, header, location)
    if suffix in ("csv", "tsv") and any(len(_split(first, mark)) > 1 for mark in _DELIMITERS):
        raise InputError(
            f"{location}, line {first_number}: no column is called `path` or `uri`. Found: {first[:200]}"
        )
    return _plain_list(file)


def _lines(file: TextIO) -> Iterator[str]:
    """From the start, without the marks left by joining files, a DOS editor or copying from Markdown."""
    file.seek(0)
    return ("\n" if line.startswith("```") else line.strip("\ufeff\x1a") for line in file)


def _content_lines(file: TextIO) -> Iterator[tuple[int, str]]:
    return ((number, text) for number, line in enumerate(_lines(file), 1) if (text := line.strip()))


def _plain_list(file: TextIO) -> Records:
    for number, line in _content_lines(file):
        if not line.startswith("# "):
            is_quoted = len(line) > 2 and line[0] == line[-1] == '"'
            yield number, {"path": line[1:-1] if is_quoted else line}


def _json_lines(file: TextIO, location: str) -> Records:
    for number, line in _content_lines(file):
        if not line.startswith(("#", "//")):
            yield number, _as_record(_parse_json(line, location, number), location, number)


def _json_array(file: TextIO, location: str) -> Records:
    for number, entry in enumerate(_parse_json("".join(_lines(file)), location, 1), 1):
        yield number, _as_record(entry, location, number)


def _parse_json(text: str, location: str, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise InputError(f"{location}, line {line}: not valid JSON: {error.msg}.") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{location}, line {first_line}: not valid JSON: {error}.") from error


def _as_record(entry: Any, location: str, number: int) -> dict[str, Any]:
    if isinstance(entry, str):
        return {"path": entry}
    if not isinstance(entry, dict):
        raise InputError(f'{location}, line {number}: expected an object such as {{"path": "a.wav"}}.')
    return entry


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _find_header(head: list[tuple[int, str]]) -> _Header | None:
    """The first line with a column of recordings. Titles and Excel's `sep=` line may stand above it."""
    for number, line in head:
        splits = [_Header(number, delimiter, _split(line, delimiter)) for delimiter in _DELIMITERS]
        if headers := [header for header in splits if names_recordings(header.columns)]:
            return max(headers, key=lambda header: len(header.columns))
    return None


def _table(file: TextIO, header: _Header, location: str) -> Records:
    rows = _rows(file, header, location, quoted=header.delimiter != "\t" or _is_quoted(file, header))
    _, columns = next(rows)
    named = [column.lower() for column in columns if column]
    if repeated := next((name for name in named if named.count(name) > 1), None):
        raise InputError(f"{location}, line {header.line}: two columns are called `{repeated}`.")
    for number, cells in rows:
        if not any(cells) or cells == columns or (cells[0].startswith("# ") and not any(cells[1:])):
            continue
        if any(cells[len(columns) :]):
            raise InputError(
                f"{location}, line {number}: {len(cells)} cells under {len(columns)} columns. "
                f"Put quotes around a cell that holds {header.delimiter!r}."
            )
        cells += [""] * (len(columns) - len(cells))
        yield number, {column: cell for column, cell in zip(columns, cells, strict=False) if column}


def _is_quoted(file: TextIO, header: _Header) -> bool:
    """Spreadsheets quote tab-separated cells. Scripts mostly do not, and their quotes are plain text."""
    try:
        deque(_rows(file, header, "", quoted=True), maxlen=0)
    except InputError:
        return False
    return True


def _rows(file: TextIO, header: _Header, location: str, *, quoted: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        (line.rstrip(" \n") + "\n" for line in islice(_lines(file), header.line - 1, None)),
        delimiter=header.delimiter,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
        skipinitialspace=True,
        strict=True,
    )
    number = header.line
    try:
        for cells in reader:
            yield number, [cell.strip() for cell in cells]
            number = header.line + reader.line_num
    except csv.Error as error:
        raise InputError(f"{location}, line {number}: the quotes do not match ({error}).") from error
