"""How `search` and `spot` hand over their hits."""

import os
import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from enum import StrEnum
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from jobs.cli.output import TABLE_ROWS, RowFormat, print_rows

if TYPE_CHECKING:
    import pyarrow as pa


class HitFormat(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    PARQUET = "parquet"


FormatFlag = Annotated[
    HitFormat | None, typer.Option("--format", help="Default: as --to ends, or a table of the best hits.")
]
ToFlag = Annotated[Path | None, typer.Option("--to", metavar="FILE", help="Write the hits to this file.")]

_ENDINGS = {
    ".csv": HitFormat.CSV,
    ".json": HitFormat.JSON,
    ".jsonl": HitFormat.JSON,
    ".parquet": HitFormat.PARQUET,
}


class HitOutput(NamedTuple):
    hit_format: HitFormat
    path: Path | None

    @staticmethod
    def chosen(hit_format: HitFormat | None, path: Path | None) -> "HitOutput":
        hit_format = hit_format or _ENDINGS.get(path.suffix.lower() if path else "", HitFormat.TABLE)
        if hit_format is HitFormat.PARQUET and path is None and sys.stdout.isatty():
            raise typer.BadParameter("Parquet is not for a terminal: add --to FILE")
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise typer.BadParameter(f"--to {path} must name a file in a folder that exists")
        return HitOutput(hit_format, path)

    def write(self, tables: Iterable["pa.Table"], limit: int | None = None) -> None:
        """An error before the first hit prints nothing, and any error leaves an older file as it was."""
        from jobs.search.hits import best

        if limit is None and self.hit_format is HitFormat.TABLE:
            limit = TABLE_ROWS + 1  # One more than is shown, so that the table says when it is cut.
        remaining = iter(tables if limit is None else [best(tables, limit)])
        first = next(remaining, None)
        if first is None or not len(first):
            print("No hits. A lower --threshold shows less likely ones.", file=sys.stderr)
        tables = chain([] if first is None else [first], remaining)
        if self.path is None:
            self._print(tables)
            return
        draft = self.path.with_name(f".{self.path.name}.{os.getpid()}")
        try:
            with open(draft, "w", encoding="utf-8") as file, redirect_stdout(file):
                self._print(tables)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)

    def _print(self, tables: Iterable["pa.Table"]) -> None:
        from jobs.search.hits import HIT_SCHEMA, write_parquet

        if self.hit_format is HitFormat.PARQUET:
            write_parquet(tables, sys.stdout.buffer)
            return
        batches = (batch for table in tables for batch in table.to_batches(TABLE_ROWS))
        rows = (row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
        print_rows(HIT_SCHEMA.names, rows, RowFormat(self.hit_format))
