"""Turns transcripts into rows of the result tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from asr.records import Transcript
from jobs.results.schema import NO_SPEECH, OK, SCHEMAS

Row = dict[str, Any]


def build_tables(recordings: Iterable[tuple[Mapping[str, Any], Transcript | None]]) -> dict[str, pa.Table]:
    """Each recording is the columns of `recordings` that no transcript gives, and its transcript if any."""
    rows: dict[str, list[Row]] = {table: [] for table in SCHEMAS}
    for columns, transcript in recordings:
        if transcript is None:
            rows["recordings"].append({"warnings": (), **columns})
        else:
            rows["recordings"].append({**_summary(transcript), **columns})
            _add_details(rows, {"uri": columns["uri"], "job_id": columns.get("job_id")}, transcript)
    return {table: pa.Table.from_pylist(rows[table], schema) for table, schema in SCHEMAS.items()}


def _summary(transcript: Transcript) -> Row:
    """Each column that the transcript has an attribute for."""
    columns = [column for column in SCHEMAS["recordings"].names if hasattr(transcript, column)]
    status = OK if transcript.segments else NO_SPEECH
    return {"status": status} | {column: getattr(transcript, column) for column in columns}


def _add_details(rows: dict[str, list[Row]], owner: Row, transcript: Transcript) -> None:
    # The records' fields are named as the columns are, and Arrow ignores those that a table lacks.
    for number, segment in enumerate(transcript.segments):
        key = {**owner, "channel": segment.channel, "segment": number}
        rows["segments"].append({**vars(segment), **key})
        rows["words"] += ({**vars(word), **key, "position": i} for i, word in enumerate(segment.words))
        if segment.arcs:
            rows["lattices"].append({**key, "arcs": segment.arcs})
