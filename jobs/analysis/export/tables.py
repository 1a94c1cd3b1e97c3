"""A part's tables as people have corrected and named them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from asr.records import Segment
from jobs.analysis.stored import corrected_recording
from jobs.results.corrected import CorrectedSegment
from jobs.results.corrections import Corrections, as_table, by_recording
from jobs.results.rows import build_tables, stored_segments
from jobs.results.schema import SCHEMAS, conformed
from jobs.results.snapshot import Snapshot
from jobs.results.speaker_names import speaker_corrections
from jobs.results.views import open_duckdb
from jobs.storage.store import ConflictError, retrying_conflicts

TABLES = {
    name: SCHEMAS[name].remove_metadata()
    for name in ("recordings", "segments", "words", "speakers", "redactions")
}
# Whether a person wrote or confirmed all of it.
TABLES["segments"] = TABLES["segments"].append(pa.field("checked", pa.bool_()))


class CorrectedTables:
    def __init__(self, dest: str) -> None:
        self._dest, self.snapshot = dest, Snapshot(dest)
        self.only: pa.Array | None = None
        """If set before the first read, only these recordings' corrections are held."""

    def read(self, part: int, uris: Sequence[str] | None = None) -> dict[str, pa.Table]:
        """Of all its recordings or some, and of one moment, though a job may be writing."""
        tables: dict[str, pa.Table] = {}

        def read() -> None:
            try:
                tables.update({name: self.snapshot.read(name, part, uris=uris) for name in TABLES})
                if self.snapshot.has_changed(part):
                    raise ConflictError(f"{self._dest} keeps changing while it is read: try again")
            except ConflictError:
                self.snapshot = Snapshot(self._dest)
                raise

        retrying_conflicts(read)
        tables["segments"] = tables["segments"].append_column(
            "checked", pa.repeat(False, len(tables["segments"]))
        )
        return self._corrected({name: conformed(rows, TABLES[name]) for name, rows in tables.items()})

    @cached_property
    def edit_stamps(self) -> dict[str, str]:
        """By uri, a value that changes with a recording's corrections and names."""
        with open_duckdb() as database:
            database.register("corrections", self._edits[0]).register("names", self._edits[1])
            hashes = (
                "SELECT uri, hash(c) AS h FROM corrections c UNION ALL SELECT uri, hash(n, 1) FROM names n"
            )
            return dict(database.sql(f"SELECT uri, sum(h)::VARCHAR FROM ({hashes}) GROUP BY uri").fetchall())

    @cached_property
    def _edits(self) -> list[pa.Table]:
        def narrowed(rows: pa.Table) -> pa.Table:
            return rows if self.only is None else _of(rows, self.only)

        stored = Corrections(self._dest), speaker_corrections(self._dest)
        return [pa.concat_tables([as_table([]), *map(narrowed, each.tables())]) for each in stored]

    def _corrected(self, tables: dict[str, pa.Table]) -> dict[str, pa.Table]:
        uris = tables["recordings"]["uri"].combine_chunks()
        edits = [by_recording(_of(each, uris)) for each in self._edits]
        if not (edited := pa.array({*edits[0], *edits[1]}, pa.string())):
            return tables
        machine, rebuilt, checked = defaultdict(list), [], list[bool]()
        for row, segment in stored_segments(_of(tables["segments"], edited), _of(tables["words"], edited)):
            machine[row["uri"]].append(segment)
        for row in _of(tables["recordings"], edited).to_pylist():
            corrections, names = (
                [each for each in own.get(row["uri"], ()) if each.source_version == row["source_version"]]
                for own in edits
            )
            rebuilt.append(recording := corrected_recording(row, machine[row["uri"]], corrections, names))
            checked += map(_is_checked, recording.transcript.segments)
        new = build_tables(rebuilt)
        new["segments"] = new["segments"].append_column("checked", pa.array(checked, pa.bool_()))
        for name in TABLES.keys() - {"redactions"}:
            others = tables[name].filter(pc.invert(pc.is_in(tables[name]["uri"], edited)))
            tables[name] = pa.concat_tables([others, conformed(new[name], TABLES[name])])
        return tables


def _of(rows: pa.Table, uris: pa.Array) -> pa.Table:
    return rows.filter(pc.is_in(rows["uri"], uris))


def _is_checked(segment: Segment) -> bool:
    return isinstance(segment, CorrectedSegment) and segment.checked is None
