"""DEST as a reviewer meets it: one recording at a time, while a job may be writing."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from asr.errors import InputError
from asr.records import Segment
from jobs.results.corrected import corrected_segments
from jobs.results.corrections import Correction, Corrections
from jobs.results.rows import Row, stored_segments
from jobs.results.schema import FAILED
from jobs.results.snapshot import UNFOLDED, Snapshot
from jobs.results.speaker_names import named_segments, speaker_corrections
from jobs.storage import canonical
from jobs.storage.store import ConflictError

_FRESH_S = 2.0
_LISTED_COLUMNS = ["uri", "status", "duration_s", "confidence"]
_ROW_COLUMNS = [
    *_LISTED_COLUMNS,
    "channels",
    "source_version",
    "file_version",
    "channel_handling",
    "recipe",
    "warnings",
    "job_id",
    "processed_at",
]
_PARALLEL_READS = 8


class UnknownRecordingError(InputError):
    def __init__(self, uri: str) -> None:
        super().__init__(f"the results hold no transcript of {uri}")


class Reviewed(NamedTuple):
    """A recording's row, the machine's segments, and the corrections in force."""

    row: Row
    machine: Sequence[Segment]
    corrections: Sequence[Correction]
    names: Sequence[Correction] = ()

    @property
    def segments(self) -> tuple[Segment, ...]:
        return named_segments(corrected_segments(self.machine, self.corrections), self.names)


class Archive:
    def __init__(self, dest: str) -> None:
        self.root = canonical(dest)
        self.corrections, self.names = Corrections(self.root), speaker_corrections(self.root)
        self._snapshot, self._taken_at = Snapshot(self.root), time.monotonic()
        self._homes: dict[str, int] = {}
        self._machine = lru_cache(4)(self._read_machine)

    def snapshot(self) -> Snapshot:
        if time.monotonic() - self._taken_at > _FRESH_S:
            self._snapshot, self._taken_at = Snapshot(self.root), time.monotonic()
        return self._snapshot

    def note_part(self, uri: str, part: int) -> None:
        """Spares a search of all parts when the recording is opened."""
        self._homes[uri] = part

    def row(self, uri: str) -> Row:
        """From `recordings`, with its `part`. Raises UnknownRecordingError if it has no transcript."""
        try:
            return self._find(uri)
        except ConflictError:  # A job has replaced a part since the snapshot.
            self._taken_at = -_FRESH_S
            return self._find(uri)

    def recording(self, uri: str) -> Reviewed:
        def read() -> Reviewed:
            row = self.row(uri)
            machine = self._machine(uri, row["part"], row["job_id"], row["processed_at"])
            return Reviewed(
                row,
                machine,
                *(each.of(uri, row["source_version"]) for each in (self.corrections, self.names)),
            )

        try:
            return read()
        except ConflictError:
            self._taken_at = -_FRESH_S
            return read()

    def listing(self, containing: str = "") -> Iterator[tuple[int, pa.Table]]:
        """Each part's number, and those of its recordings whose uri has a text in it, in any case."""
        snapshot = self.snapshot()

        def read(part: int) -> tuple[int, pa.Table]:
            rows = snapshot.read("recordings", part, _LISTED_COLUMNS)
            return part, rows.filter(pc.match_substring(rows["uri"], containing, ignore_case=True))

        with ThreadPoolExecutor(_PARALLEL_READS) as readers:
            yield from readers.map(read, snapshot.parts)

    def _find(self, uri: str) -> Row:
        def parts() -> Iterator[int]:
            yield from (UNFOLDED, self._homes.get(uri, UNFOLDED))
            yield from [part for part, rows in self.listing(uri) if len(rows)]

        for part in parts():
            for row in self.snapshot().read("recordings", part, _ROW_COLUMNS, [uri]).to_pylist():
                if row["status"] != FAILED:
                    self.note_part(uri, part)
                    return row | {"part": part}
        raise UnknownRecordingError(uri)

    def _read_machine(self, uri: str, part: int, *_transcript_version: object) -> list[Segment]:
        snapshot = self._snapshot  # The one in which the row was found, or a later one.
        if part == UNFOLDED and not len(snapshot.read("recordings", part, ["uri"], [uri])):
            raise ConflictError(f"{uri} was moved while it was being read: ask again")
        tables = (snapshot.read(table, part, uris=[uri]) for table in ("segments", "words"))
        return [segment for _, segment in stored_segments(*tables)]
