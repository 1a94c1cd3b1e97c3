"""Corrections as rows that replace those of the machine. Only the segments near a correction are read."""

from collections import defaultdict
from typing import NamedTuple

import pyarrow as pa
from duckdb import DuckDBPyConnection

from jobs.results.corrected import corrected_segments
from jobs.results.corrections import by_recording
from jobs.results.rows import Row, add_details, stored_segments
from jobs.results.schema import SCHEMAS
from jobs.results.word_times import EDGE_SLACK_S

_NEAR = f"""
    SELECT s.* FROM machine_segments s SEMI JOIN corrections c ON s.uri = c.uri AND s.channel = c.channel
        AND s.start_s <= c.end_s + {EDGE_SLACK_S} AND c.start_s <= s.end_s + {EDGE_SLACK_S}
"""
_KEYS = pa.schema({"uri": pa.string(), "segment": pa.int32()})


class Patch(NamedTuple):
    """`replaced` has the `uri` and `segment` of the rows that give way to `segments` and `words`.

    Those are numbered from -1 downwards in each recording, so that no number is taken twice.
    """

    replaced: pa.Table
    segments: pa.Table
    words: pa.Table


def make_patch(connection: DuckDBPyConnection) -> Patch:
    """From the views `machine_segments`, `machine_words` and `corrections`."""
    near = connection.sql(_NEAR).to_arrow_table()
    keys = connection.from_arrow(near.select(_KEYS.names)).set_alias("near")
    words = connection.table("machine_words").join(keys, "uri, segment", "semi").to_arrow_table()
    machine = defaultdict(list)
    for row, segment in stored_segments(near, words):
        machine[row["uri"]].append((row, segment))
    replaced: list[Row] = []
    rows: dict[str, list[Row]] = {table: [] for table in SCHEMAS}
    for uri, corrections in by_recording(connection.table("corrections").to_arrow_table()).items():
        before = [segment for _, segment in machine[uri]]
        after = corrected_segments(before, corrections)
        untouched = set(map(id, before)) & set(map(id, after))
        replaced += (row for row, segment in machine[uri] if id(segment) not in untouched)
        owner = {"uri": uri, "job_id": next((row["job_id"] for row, _ in machine[uri]), None)}
        new = (segment for segment in after if id(segment) not in untouched)
        add_details(rows, owner, ((-number, segment) for number, segment in enumerate(new, 1)))
    tables = (pa.Table.from_pylist(rows[table], SCHEMAS[table]) for table in ("segments", "words"))
    return Patch(pa.Table.from_pylist(replaced, _KEYS), *tables)
