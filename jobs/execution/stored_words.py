"""Reads back the transcripts that only need speakers, a part of DEST at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import groupby
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from asr.records import Alternative, Arc, Segment, Transcript, Word
from jobs.execution.outcomes import Join
from jobs.planning.task import OTHER_SPEAKERS, Task
from jobs.results.checkpoints import reading
from jobs.results.dataset import Dataset
from jobs.results.schema import SCHEMAS, conformed
from jobs.storage import store_for
from jobs.storage.store import StoredFile

_TABLES = ("recordings", "segments", "words", "lattices")


def with_stored_words(tasks: Iterable[Task], dataset: Dataset) -> Iterator[Task | Join]:
    """The tasks, of which those that need no decoding come with their transcripts."""
    for part, own in groupby(tasks, lambda task: task.part):
        tables: list[_Rows] = []
        for task in own:
            if task.reason != OTHER_SPEAKERS:
                yield task
                continue
            tables = tables or [_Rows(table, dataset.parts(table).get(part or 0)) for table in _TABLES]
            (row,), *details = (table.of(task.uri) for table in tables)
            source = StoredFile(task.uri, row["size_bytes"], row["source_version"])
            yield Join(
                task, source, [_transcript(row, *details)], task.cost, (row["recipe"], row["base_recipe"])
            )


class _Rows:
    """One table's part. It is read in one request, as the job's writer may replace it at any time."""

    def __init__(self, table: str, file: StoredFile | None) -> None:
        rows = SCHEMAS[table].empty_table()
        if file:
            with reading(file.uri):
                stored = pq.ParquetFile(pa.BufferReader(store_for(file.uri).read(file.uri))).read(
                    use_threads=False
                )
            rows = conformed(stored, SCHEMAS[table])
        # A recording's rows were written together, so they are one run.
        runs = pc.run_end_encode(rows["uri"].combine_chunks())
        ends = runs.run_ends.to_pylist()
        self._rows = rows.drop_columns("uri")
        self._spans: dict[str, list[slice]] = {}
        for uri, first, end in zip(runs.values.to_pylist(), [0, *ends], ends, strict=False):
            self._spans.setdefault(uri, []).append(slice(first, end))

    def of(self, uri: str) -> list[dict[str, Any]]:
        return [row for span in self._spans.get(uri, ()) for row in self._rows[span].to_pylist()]


def _transcript(
    row: dict[str, Any],
    segments: list[dict[str, Any]],
    words: list[dict[str, Any]],
    lattices: list[dict[str, Any]],
) -> Transcript:
    arcs = {lattice["segment"]: tuple(Arc(**arc) for arc in lattice["arcs"]) for lattice in lattices}
    own_words: dict[int, list[Word]] = {}
    for word in sorted(words, key=lambda word: word["position"]):
        own_words.setdefault(word["segment"], []).append(_record(Word, word))
    built = (
        _record(
            Segment,
            segment,
            words=tuple(own_words.get(segment["segment"], ())),
            arcs=arcs.get(segment["segment"], ()),
            language=segment["language"] or row["language"],
        )
        for segment in sorted(segments, key=lambda segment: segment["segment"])
    )
    return _record(Transcript, row, segments=tuple(built), warnings=tuple(row["warnings"] or ()))


def _record(kind: Any, row: dict[str, Any], **others: Any) -> Any:
    values = {field.name: row[field.name] for field in fields(kind) if field.name in row}
    if "alternatives" in values:
        values["alternatives"] = tuple(Alternative(*rival.values()) for rival in values["alternatives"] or ())
    return kind(**values | others)
