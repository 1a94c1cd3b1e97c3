"""Reads the result tables back into transcripts, one recording at a time."""

import pickle
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from asr.errors import InputError
from asr.records import Arc, Segment, Transcript
from jobs.results.checkpoints import reading
from jobs.results.corrected import corrected_segments
from jobs.results.corrections import Correction, Corrections, by_recording
from jobs.results.rows import Row, corrected_columns, stored_segment
from jobs.results.schema import SCHEMAS, check_version, conformed
from jobs.results.snapshot import UNFOLDED, Snapshot
from jobs.results.speaker_names import named_segments, speaker_corrections
from jobs.results.views import open_views
from jobs.storage import canonical, store_for
from jobs.storage.store import ConflictError, StorageError, retrying_conflicts

_BATCH_ROWS, _BATCH_LATTICES = 16_384, 16
_ATTEMPTS = 8
_TRANSCRIPT_TABLES = ("recordings", "segments", "words")


class StoredRecording(NamedTuple):
    """`row` is the one in `recordings`. A failed recording's transcript is empty."""

    row: Row
    transcript: Transcript


class StoredResults:
    """DEST a part at a time, so that memory does not grow with it. `scratch` is a database on disk."""

    def __init__(self, dest: str) -> None:
        self.root = canonical(dest)
        self._first = self._latest = Snapshot(self.root)
        self.parts = self._first.parts
        self._folder = tempfile.TemporaryDirectory(prefix="rehear-")
        self.scratch = sqlite3.connect(f"{self._folder.name}/scratch.db")
        self.scratch.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")

    def __enter__(self) -> "StoredResults":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.scratch.close()
        self._folder.cleanup()
        if isinstance(error, sqlite3.OperationalError):
            raise StorageError(f"cannot work in {tempfile.gettempdir()}: {error}. Set TMPDIR") from error

    def has_rows(self, table: str) -> bool:
        return any(len(rows) for part in self.parts for rows in self._batches(table, part, ["uri"]))

    def listing(self, part: int, columns: Sequence[str]) -> Iterator[pa.Table]:
        """A part's rows of `recordings`. Over all parts, each recording comes once."""
        tables = []

        def read_again() -> None:
            rows = Snapshot(self.root, with_unfolded=False).read("recordings", part, columns)
            unfolded = self._first.read("recordings", UNFOLDED, ["uri"])["uri"].combine_chunks()
            tables.append(rows.filter(pc.invert(pc.is_in(rows["uri"], unfolded))))

        try:
            tables.append(self._first.read("recordings", part, columns))
        except ConflictError:  # A job has replaced the part.
            retrying_conflicts(read_again)
        yield from map(pa.table, tables[0].to_batches(_BATCH_ROWS))

    def recordings(self, part: int, uris: Sequence[str], *, corrected: bool) -> Iterator[StoredRecording]:
        """Those of `uris` that a part holds. With `corrected`, as people have corrected and named them."""
        if not uris:
            return
        tables = self._transcript_tables(part, pa.array(uris, pa.string()))
        owners = [table["uri"].to_numpy() for table in tables]
        # Python's objects are many times the size of Arrow's rows, so only a batch is turned into them.
        batches = np.cumsum(np.bincount(np.concatenate(owners), minlength=len(uris))) // _BATCH_ROWS
        for batch in np.unique(batches):
            rows, segments, words = (
                table.filter(batches[own] == batch) for table, own in zip(tables, owners, strict=True)
            )
            segments_of = defaultdict(list)
            for segment in segments.sort_by("segment").to_pylist():
                segments_of[segment["uri"]].append(segment)
            words = words.sort_by([(column, "ascending") for column in ("uri", "segment", "position")])
            places, start = {}, 0
            for key, run in groupby(zip(words["uri"].to_pylist(), words["segment"].to_pylist(), strict=True)):
                places[key] = slice(start, start := start + len(list(run)))
            for row in rows.to_pylist():
                machine = []
                for each in segments_of.pop(row["uri"], ()):
                    own = words[places.get((row["uri"], each["segment"]), slice(0))]
                    machine.append(stored_segment(each, own.to_pylist(), row["language"]))
                row["uri"] = uris[row["uri"]]
                edits = self.edits(row["uri"], row["source_version"]) if corrected else ([], [])
                yield corrected_recording(row, machine, *edits)

    def lattices(
        self, part: int, uris: Sequence[str]
    ) -> Iterator[tuple[str, Iterator[tuple[int, list[Arc]]]]]:
        """Those of `uris` that have any, with the number and the arcs of each segment."""
        batches = self._wanted("lattices", part, pa.array(uris, pa.string()), _BATCH_LATTICES) if uris else ()
        for owner, rows in groupby(
            (row for batch in batches for row in batch.to_pylist()), itemgetter("uri")
        ):
            yield uris[owner], ((row["segment"], [Arc(**arc) for arc in row["arcs"]]) for row in rows)

    def edits(self, uri: str, source_version: str | None) -> tuple[list[Correction], list[Correction]]:
        """The corrections and the names that are in force for a recording."""
        found: tuple[list[Correction], list[Correction]] = [], []
        if self._has_edits:
            for kind, own in self.scratch.execute("SELECT kind, own FROM edits WHERE uri = ?", [uri]):
                found[kind].extend(
                    each for each in pickle.loads(own) if each.source_version == source_version
                )
        return found

    @cached_property
    def _has_edits(self) -> bool:
        self.scratch.executescript("CREATE TABLE edits (uri, kind, own); CREATE INDEX edited ON edits (uri)")
        for kind, stored in enumerate((Corrections(self.root), speaker_corrections(self.root))):
            for table in stored.tables():
                rows = ((uri, kind, pickle.dumps(own)) for uri, own in by_recording(table).items())
                self.scratch.executemany("INSERT INTO edits VALUES (?, ?, ?)", rows)
        return self.scratch.execute("SELECT 1 FROM edits").fetchone() is not None

    def _transcript_tables(self, part: int, uris: pa.Array) -> list[pa.Table]:
        """All of one moment, though a job may be writing."""
        for _ in range(_ATTEMPTS):
            with suppress(ConflictError):
                tables = [pa.concat_tables(self._wanted(table, part, uris)) for table in _TRANSCRIPT_TABLES]
                if not self._latest.has_changed(part):
                    return tables
            self._latest = Snapshot(self.root)
        raise ConflictError(f"{self.root} keeps changing while it is read: try again")

    def _wanted(self, table: str, part: int, uris: pa.Array, size: int = _BATCH_ROWS) -> Iterator[pa.Table]:
        """The rows of some recordings, with the index in `uris` as their `uri`."""
        columns = [name for name in SCHEMAS[table].names if name != "job_id" or table == "recordings"]
        unfolded = self._first if part == UNFOLDED else self._latest
        is_unfolded = pc.is_in(uris, unfolded.read("recordings", UNFOLDED, ["uri"])["uri"].combine_chunks())

        def numbered(rows: pa.Table, wanted: pa.Array) -> pa.Table:
            owners = pc.index_in(rows["uri"], wanted)
            return rows.set_column(0, "uri", owners).filter(pc.is_valid(owners))

        if part != UNFOLDED:
            folded = pc.if_else(is_unfolded, None, uris)
            yield from (numbered(rows, folded) for rows in self._batches(table, part, columns, size))
        rows = numbered(unfolded.read(table, UNFOLDED, columns), uris)
        yield from (rows.slice(start, size) for start in range(0, len(rows) or 1, size))

    def _batches(
        self, table: str, part: int, columns: list[str], size: int = _BATCH_ROWS
    ) -> Iterator[pa.Table]:
        if part == UNFOLDED:
            yield self._first.read(table, part, columns)
        elif file := self._latest.file(table, part):
            schema = pa.schema([SCHEMAS[table].field(name) for name in columns], SCHEMAS[table].metadata)
            with reading(file.uri), store_for(file.uri).open_ranged(file) as stream:
                parquet = pq.ParquetFile(stream, pre_buffer=False)
                check_version(parquet.schema_arrow, file.uri)
                stored = [name for name in columns if name in parquet.schema_arrow.names]
                for batch in parquet.iter_batches(size, columns=stored, use_threads=False):
                    yield conformed(pa.table(batch), schema)


def stored_recordings(
    dest: str, uris: Iterable[str], *, corrected: bool = False
) -> Iterator[StoredRecording]:
    """Those of `uris` that are in the results, in the order in which they are stored."""
    wanted = set(uris)
    with StoredResults(dest) as results:
        for part in results.parts:
            listed = (uri for rows in results.listing(part, ["uri"]) for uri in rows["uri"].to_pylist())
            yield from results.recordings(part, [uri for uri in listed if uri in wanted], corrected=corrected)


def corrected_recording(
    row: Row, machine: Sequence[Segment], corrections: Sequence[Correction], names: Sequence[Correction]
) -> StoredRecording:
    segments = named_segments(corrected_segments(machine, corrections), names)
    source = {name: row[name] for name in ("duration_s", "sample_rate", "channels", "language")}
    transcript = Transcript(**source, segments=segments, expected_wer=row["expected_wer"])
    if corrections:
        confidences = [word.confidence for segment in segments for word in segment.words]
        row |= corrected_columns((segment.text for segment in segments), confidences)
    return StoredRecording(row, transcript)


@contextmanager
def open_results(dest: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """The tables as views, with the machine's text. What outgrows memory is sorted in a temporary folder."""
    with (
        tempfile.TemporaryDirectory(prefix="rehear-") as folder,
        open_views(dest, corrected=False) as connection,
    ):
        connection.execute("SET temp_directory = ?", [folder])
        connection.execute("SET TimeZone = 'UTC'")
        try:
            yield connection
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise InputError(f"{dest}: the results cannot be read: {error}") from error
