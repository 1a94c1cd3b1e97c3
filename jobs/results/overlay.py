"""SQL functions that give a recording's corrected rows, so that a query pays only for those that it reads."""

import threading
from collections import defaultdict
from functools import cached_property, partial

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from jobs.results.changes import Changes
from jobs.results.corrections import Correction, by_recording
from jobs.results.dataset import Dataset
from jobs.results.rows import corrected_columns
from jobs.results.schema import SCHEMAS
from jobs.results.snapshot import UNFOLDED

_TABLES = ("segments", "words")
_TYPES = {table: pa.list_(pa.struct(SCHEMAS[table])) for table in _TABLES}
_TYPES["recordings"] = pa.struct({"text": pa.string(), "confidence": pa.float64()})
_HELD_BYTES = 256 << 20


class Overlay:
    def __init__(self, dataset: Dataset, unfolded: Changes, corrections: pa.Table, names: pa.Table) -> None:
        """The edits are all that are stored, in force or not."""
        self._dataset, self._unfolded, self._edits = (
            dataset,
            unfolded,
            [corrections.combine_chunks(), names.combine_chunks()],
        )
        self._held: dict[tuple[str, str | None], dict[str, pa.Array]] = {}
        self._held_bytes, self._lock = 0, threading.Lock()

    def register(self, connection: duckdb.DuckDBPyConnection) -> None:
        """Each `edited_<table>` takes a uri, its `source_version` and its part."""
        for table, kind in _TYPES.items():
            model = pa.table({"rows": pa.array([], kind)})
            connection.create_function(  # type: ignore[call-overload]
                f"edited_{table}",
                partial(self._lists, table),
                ["VARCHAR", "VARCHAR", "INTEGER"],
                connection.from_arrow(model).types[0],
                type="arrow",
                null_handling="special",
            )

    def _lists(self, table: str, uris: pa.Array, versions: pa.Array, parts: pa.Array) -> pa.Array:
        keys = list(zip(uris.to_pylist(), versions.to_pylist(), strict=True))
        with self._lock:
            if self._held_bytes > _HELD_BYTES:
                self._held, self._held_bytes = {}, 0
            due: dict[int, dict[str, str | None]] = defaultdict(dict)
            for key, part in zip(keys, parts.to_pylist(), strict=True):
                if key not in self._held:
                    due[part][key[0]] = key[1]
            for part, own in due.items():
                self._work_out(part, own)
            own_rows = [self._held[key][table] for key in keys]
        return pa.concat_arrays(own_rows)

    def _work_out(self, part: int, versions: dict[str, str | None]) -> None:
        from jobs.results.patch import corrected_rows  # It takes a while to load.

        uris = pa.array(versions, pa.string())
        stored = (
            self._unfolded.tables[t] if part == UNFOLDED else self._dataset.read_part(t, part)
            for t in _TABLES
        )
        segments, words = (rows.filter(pc.is_in(rows["uri"], uris)) for rows in stored)
        corrections, names = (self._in_force(kind, versions) for kind in range(2))
        ordered, lists = sorted(versions), {}
        for table, rows in corrected_rows(segments, words, corrections, names).items():
            owners = pc.index_in(rows["uri"], pa.array(ordered)).to_numpy()
            offsets = pa.array(owners.searchsorted(range(len(ordered) + 1)), pa.int32())
            lists[table] = pa.ListArray.from_arrays(offsets, rows.to_struct_array().combine_chunks())
            self._held_bytes += rows.nbytes
        for place, uri in enumerate(ordered):
            self._held[uri, versions[uri]] = own = {table: lists[table].slice(place, 1) for table in _TABLES}
            columns = own["segments"].flatten().field("text"), own["words"].flatten().field("confidence")
            row = corrected_columns(*(each.to_pylist() for each in columns))
            own["recordings"] = pa.array([row], _TYPES["recordings"])

    def _in_force(self, kind: int, versions: dict[str, str | None]) -> dict[str, list[Correction]]:
        rows = [row for uri, version in versions.items() for row in self._rows[kind].get((uri, version), ())]
        return by_recording(self._edits[kind].take(rows)) if rows else {}

    @cached_property
    def _rows(self) -> list[dict[tuple[str, str | None], list[int]]]:
        found: list[dict[tuple[str, str | None], list[int]]] = [defaultdict(list) for _ in self._edits]
        for own, table in zip(found, self._edits, strict=True):
            for row, key in enumerate(
                zip(*table.select(["uri", "source_version"]).to_pydict().values(), strict=True)
            ):
                own[key].append(row)
        return found
