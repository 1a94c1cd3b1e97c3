"""What a command hands back: rows on standard output or in a file, and its exit status."""

import csv
import json
import re
import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, Literal

import typer

from jobs.execution.exit_status import SOME_FAILED as SOME_FAILED
from jobs.storage import canonical, is_s3, split_s3

RowFormat = Literal["table", "csv", "json"]
TABLE_ROWS = 1000
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def print_rows(
    columns: Sequence[str], rows: Iterable[Sequence[Any]], row_format: RowFormat = "table"
) -> None:
    """CSV and JSON (an object a line) are streamed and whole; a table shows the first `TABLE_ROWS`."""
    if row_format == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_csv_cell(value) for value in row] for row in rows)
    elif row_format == "json":
        for row in rows:
            print(_as_json(dict(zip(columns, row, strict=True))))
    else:
        _print_table(columns, rows)


def file_target(to: str) -> str:
    """The uri of the one file or S3 object that `--to` names."""
    uri = canonical(to)
    if is_s3(uri) and (to.endswith("/") or not split_s3(uri)[1]):
        raise typer.BadParameter(f"--to {to} must name an object, not a bucket or a prefix")
    return uri


def printable(text: str) -> str:
    """File names and transcripts must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub("?", text)


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return _as_json(value)
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return value


def _table_cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return str(round(value, 3))
    return printable(_as_json(value) if isinstance(value, list | dict) else str(value))


def _print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in columns), box=None, pad_edge=False)
    remaining = iter(rows)
    for row in islice(remaining, TABLE_ROWS):
        table.add_row(*map(_table_cell, row))
    width = None if sys.stdout.isatty() else 1_000_000
    Console(markup=False, emoji=False, highlight=False, width=width).print(table)
    if next(remaining, None) is not None:
        print(f"Only the first {TABLE_ROWS} rows are shown; --format csv gives all.", file=sys.stderr)
