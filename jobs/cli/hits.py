"""How `search` and `spot` hand over their hits."""

import os
import sys
import tempfile
from collections.abc import Iterable
from contextlib import redirect_stdout
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from jobs.cli.output import TABLE_ROWS, RowFormat, file_target, print_rows
from jobs.storage import is_s3, store_for

if TYPE_CHECKING:
    import pyarrow as pa


HitFormat = Literal[RowFormat, "parquet"]
FormatFlag = Annotated[
    HitFormat | None, typer.Option("--format", help="Default: as --to ends, or a table of the best hits.")
]
ToFlag = Annotated[
    str | None, typer.Option("--to", metavar="FILE", help="Write the hits to this file or S3 object.")
]

_ENDINGS: dict[str, HitFormat] = {".csv": "csv", ".json": "json", ".jsonl": "json", ".parquet": "parquet"}


class HitOutput(NamedTuple):
    hit_format: HitFormat
    target: str | None

    @staticmethod
    def chosen(hit_format: HitFormat | None, to: str | None) -> "HitOutput":
        hit_format = hit_format or _ENDINGS.get(Path(to or "").suffix.lower(), "table")
        if to is None:
            if hit_format == "parquet" and sys.stdout.isatty():
                raise typer.BadParameter("Parquet is not for a terminal: add --to FILE")
            return HitOutput(hit_format, None)
        target = file_target(to)
        if not is_s3(target) and (Path(target).is_dir() or not Path(target).parent.is_dir()):
            raise typer.BadParameter(f"--to {to} must name a file in a folder that exists")
        return HitOutput(hit_format, target)

    def write(self, tables: Iterable["pa.Table"], limit: int | None = None) -> None:
        """An error before the first hit prints nothing, and any error leaves an older file as it was."""
        from jobs.search.hits import best

        if limit is None and self.hit_format == "table":
            limit = TABLE_ROWS + 1  # One more than is shown, so that the table says when it is cut.
        remaining = iter(tables if limit is None else [best(tables, limit)])
        first = next(remaining, None)
        if first is None or not len(first):
            print("No hits. A lower --threshold shows less likely ones.", file=sys.stderr)
        tables = chain([] if first is None else [first], remaining)
        if self.target is None:
            self._print(tables)
        elif is_s3(self.target):
            with tempfile.TemporaryDirectory(prefix="rehear-hits-") as folder:
                self._save(tables, path := Path(folder, "hits"))
                store_for(self.target).write({self.target: path.read_bytes()}, folder)
        else:
            self._save(tables, Path(self.target))

    def _save(self, tables: Iterable["pa.Table"], path: Path) -> None:
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with open(draft, "w", encoding="utf-8") as file, redirect_stdout(file):
                self._print(tables)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _print(self, tables: Iterable["pa.Table"]) -> None:
        from jobs.search.hits import HIT_SCHEMA, write_parquet

        if self.hit_format == "parquet":
            write_parquet(tables, sys.stdout.buffer)
            return
        batches = (batch for table in tables for batch in table.to_batches(TABLE_ROWS))
        rows = (row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
        print_rows(HIT_SCHEMA.names, rows, self.hit_format)
