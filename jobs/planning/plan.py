"""Sets the listing against DEST in DuckDB, which spills to disk, so memory is bounded at any size."""

import glob
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from asr.errors import InputError
from jobs.planning.sources import Entry, Listing
from jobs.planning.task import Task
from jobs.results.dataset import Dataset
from jobs.results.schema import SCHEMAS
from jobs.results.views import open_duckdb
from jobs.storage import is_s3, store_for
from jobs.storage.store import StoredFile

_BATCH_ROWS = 20_000
_MEMORY_LIMIT = "300MB"
_ENTRY_SCHEMA = pa.schema({name: pa.int64() if name == "size" else pa.string() for name in Entry._fields})
_KNOWN_COLUMNS = [
    *("uri", "status", "retryable", "duration_s", "confidence", "requested_language"),
    *("source_version", "recipe", "base_recipe", "metadata"),
]

# Only the balance of shards rests on these typical bit rates. No audio is read for planning.
_COST = """greatest(1, CASE
    WHEN version = source_version AND duration_s > 0 THEN duration_s
    ELSE coalesce(size, 0) / CASE lower(regexp_extract(uri, '[^.]*$'))
        WHEN 'wav' THEN 32000 WHEN 'sph' THEN 32000 WHEN 'aiff' THEN 88000 WHEN 'flac' THEN 18000
        WHEN 'opus' THEN 4000 WHEN 'ogg' THEN 6000 WHEN 'amr' THEN 1600 WHEN 'gsm' THEN 1650
        WHEN 'mp4' THEN 100000 WHEN 'mkv' THEN 100000 WHEN 'mov' THEN 100000 ELSE 12000 END
    END)::DOUBLE"""
_REASON = """CASE
    WHEN status IS NULL THEN 'new'
    WHEN version IS DISTINCT FROM source_version THEN 'changed'
    WHEN language IS DISTINCT FROM requested_language THEN 'another language'
    WHEN recipe <> $recipe AND base_recipe IS DISTINCT FROM $recipe THEN 'another recipe'
    WHEN status = 'failed' AND (retryable OR $retry_failed) THEN 'failed before'
    END"""
_TASK = f"uri, reason, {_COST} AS cost, size, version, language, metadata, part, has_transcript"
_BOTH = """SELECT listed.* REPLACE (coalesce(listed.metadata, known.metadata) AS metadata),
        known.* EXCLUDE (uri, metadata), known.metadata AS old_metadata,
        coalesce(status <> 'failed', false) AS has_transcript
    FROM listed LEFT JOIN known USING (uri)"""


@dataclass(frozen=True)
class Tasks:
    """Tasks in a file, in the order in which to do them."""

    path: Path
    reasons: dict[str, int]
    cost: float

    def __len__(self) -> int:
        return sum(self.reasons.values())

    def __iter__(self) -> Iterator[Task]:
        return (Task(*row) for row in _rows(self.path))


class Planner:
    """Call `list_sources`, then `read_dest`, then ask. The answers are files in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._database = open_duckdb(
            threads=1,
            memory_limit=_MEMORY_LIMIT,
            temp_directory=str(folder / "spill"),
            enable_external_file_cache=False,
        )

    def list_sources(self, listing: Listing) -> int:
        """Returns the number of distinct recordings."""
        self._store_tables("entries", _ENTRY_SCHEMA, _entry_tables(listing))
        # A recording that is named twice counts once, with what a manifest says of it.
        self._store(
            "merged",
            """SELECT * FROM entries QUALIFY row_number() OVER (
                PARTITION BY uri ORDER BY language NULLS LAST, metadata NULLS LAST, version) = 1""",
        )
        self._store("unversioned", "SELECT * FROM merged WHERE version IS NULL ORDER BY uri")
        looked_up = (
            Entry(*row)._replace(**(file._asdict() if file else {}))
            for row, file in _with_files(_rows(self._folder / "unversioned"))
        )
        self._store_tables("looked_up", _ENTRY_SCHEMA, _entry_tables(looked_up))
        return self._store("listed", "FROM merged WHERE version IS NOT NULL UNION ALL FROM looked_up")

    def read_dest(self, dataset: Dataset) -> None:
        fields = [SCHEMAS["recordings"].field(name) for name in _KNOWN_COLUMNS]
        schema = pa.schema([*fields, ("part", pa.int32())])
        self._store_tables("known", schema, _known_tables(dataset))

    def tasks(self, recipe: str, *, retry_failed: bool = False) -> Tasks:
        """Part by part, so that each is rewritten few times, and within one the longest first."""
        return self._tasks(
            "tasks",
            f"""SELECT {_TASK} FROM (SELECT *, {_REASON} AS reason FROM ({_BOTH}))
                WHERE reason IS NOT NULL ORDER BY part NULLS LAST, cost DESC, uri""",
            recipe=recipe,
            retry_failed=retry_failed,
        )

    def redo_tasks(self, recipe: str, stronger_recipe: str, below: float) -> Tasks:
        """The current transcripts under a confidence, worst first."""
        return self._tasks(
            "redo",
            f"""SELECT {_TASK} FROM (SELECT *, 'low confidence' AS reason FROM ({_BOTH}))
                WHERE confidence < $below AND recipe <> $stronger AND ({_REASON}) IS NULL
                ORDER BY confidence, uri""",
            recipe=recipe,
            retry_failed=False,
            stronger=stronger_recipe,
            below=below,
        )

    def relabellings(self, recipe: str) -> Iterator[tuple[str, int, str]]:
        """The uri, part and metadata of each current recording whose manifest columns have changed."""
        self._store(
            "relabellings",
            f"""SELECT uri, part, metadata FROM ({_BOTH})
                WHERE metadata IS DISTINCT FROM old_metadata AND ({_REASON}) IS NULL ORDER BY part""",
            recipe=recipe,
            retry_failed=False,
        )
        return _rows(self._folder / "relabellings")

    def vanished(self, scopes: Sequence[str]) -> Iterator[tuple[str, int]]:
        """The uri and part of each recording in `scopes` that is unlisted and, asked again, not there."""
        self._store(
            "unlisted",
            """SELECT uri, part FROM known ANTI JOIN listed USING (uri)
                WHERE EXISTS (FROM unnest($scopes::VARCHAR[]) AS scopes(scope) WHERE starts_with(uri, scope))
                ORDER BY uri""",
            scopes=list(scopes),
        )
        return (row for row, file in _with_files(_rows(self._folder / "unlisted")) if file is None)

    def lasting_failures(self, recipe: str) -> int:
        """How many failed recordings would only fail again."""
        query = f"SELECT uri FROM ({_BOTH}) WHERE status = 'failed' AND ({_REASON}) IS NULL"
        return self._store("lasting", query, recipe=recipe, retry_failed=False)

    def _tasks(self, name: str, query: str, **parameters: Any) -> Tasks:
        self._store(name, query, **parameters)
        self._store("totals", f"SELECT reason, count(*), sum(cost) FROM {name} GROUP BY ALL ORDER BY ALL")
        totals = list(_rows(self._folder / "totals"))
        return Tasks(self._folder / name, {row[0]: row[1] for row in totals}, sum(row[2] for row in totals))

    def _store(self, name: str, query: str, **parameters: Any) -> int:
        """Write a query's rows to the file `name`, a table for later queries. Returns their number."""
        target = str(self._folder / name).replace("'", "''")
        copy = f"COPY ({query}) TO '{target}' (FORMAT parquet, ROW_GROUP_SIZE {_BATCH_ROWS})"
        try:
            count = self._database.execute(copy, parameters).fetchall()[0][0]
        except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
            raise InputError(f"planning needs more room in {self._folder} (TMPDIR): {error}") from error
        self._register(name)
        return count

    def _store_tables(self, name: str, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
        with pq.ParquetWriter(self._folder / name, schema) as writer:
            for table in filter(len, tables):
                writer.write_table(table.replace_schema_metadata(), _BATCH_ROWS)
        self._register(name)

    def _register(self, name: str) -> None:
        self._database.read_parquet(glob.escape(str(self._folder / name))).create_view(name)


def _known_tables(dataset: Dataset) -> Iterator[pa.Table]:
    """DEST as it will be once its checkpoints are folded in. Only a dry run meets any."""
    unfolded = dataset.unfolded()
    replaced = unfolded.replaced("recordings")
    for part, file in dataset.parts("recordings").items():
        table = dataset.read_columns(file, _KNOWN_COLUMNS)
        table = table.filter(pc.invert(pc.is_in(table["uri"], replaced)))
        yield table.append_column("part", pa.repeat(pa.scalar(part, pa.int32()), len(table)))
    table = unfolded.tables["recordings"].select(_KNOWN_COLUMNS)
    yield table.append_column("part", pa.nulls(len(table), pa.int32()))


def _with_files(rows: Iterable[Any]) -> Iterator[tuple[Any, StoredFile | None]]:
    """Pairs rows that are sorted by their first column, a uri, with what is stored there."""
    for batch in batches(rows):
        for _, group in groupby(batch, lambda row: is_s3(row[0])):
            alike = list(group)
            yield from zip(alike, store_for(alike[0][0]).stat_sorted([row[0] for row in alike]), strict=True)


def batches(rows: Iterable[Any]) -> Iterator[list[Any]]:
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        yield batch


def _entry_tables(entries: Iterable[Entry]) -> Iterator[pa.Table]:
    for batch in batches(entries):
        yield pa.table(list(map(list, zip(*batch, strict=True))), schema=_ENTRY_SCHEMA)


def _rows(path: Path) -> Iterator[Any]:
    with pq.ParquetFile(path, pre_buffer=False) as file:
        for batch in file.iter_batches(4096, use_threads=False):
            yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)
