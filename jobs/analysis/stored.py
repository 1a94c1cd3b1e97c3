"""Reads the result tables back into transcripts, one recording at a time."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from asr.errors import InputError
from asr.records import Alternative, Segment, Transcript, Word
from jobs.results import connect

Row = dict[str, Any]

# One sorted stream, in which a recording's row precedes its segments, and a segment's row its words.
_ALL_ROWS = """
    SELECT uri, -1 AS number, -1 AS position, r AS recording_row, NULL AS segment_row, NULL AS word_row
    FROM recordings r SEMI JOIN wanted USING (uri)
    UNION ALL
    SELECT uri, segment, -1, NULL, s, NULL FROM segments s SEMI JOIN wanted USING (uri)
    UNION ALL
    SELECT uri, segment, position, NULL, NULL,
        struct_pack(word, start_s, end_s, confidence, alternatives, speaker)
    FROM words SEMI JOIN wanted USING (uri)
    ORDER BY uri, number, position
"""


class StoredRecording(NamedTuple):
    """`row` is the one in `recordings`. A failed recording's transcript is empty."""

    row: Row
    transcript: Transcript


@contextmanager
def open_results(dest: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """The tables as views. What outgrows memory is sorted in a temporary folder."""
    with tempfile.TemporaryDirectory(prefix="rehear-") as folder, connect(dest) as connection:
        connection.execute("SET temp_directory = ?", [folder])
        connection.execute("SET TimeZone = 'UTC'")
        try:
            yield connection
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            raise InputError(f"{dest}: the results cannot be read: {error}") from error


def read_recordings(connection: duckdb.DuckDBPyConnection, uris: Iterable[str]) -> Iterator[StoredRecording]:
    """Those of `uris` that are in the results, in order of uri. The connection is busy until the last."""
    connection.register("wanted", pa.table({"uri": pa.array(uris, pa.string())}))
    batches = connection.sql(_ALL_ROWS).to_arrow_reader(8192)
    for _, group in groupby((row for batch in batches for row in batch.to_pylist()), itemgetter("uri")):
        first, *details = group
        # A running job writes a recording's details a moment before its row.
        if row := first["recording_row"]:
            by_segment = (list(rows) for _, rows in groupby(details, itemgetter("number")))
            segments = tuple(
                _segment(row["language"], *rows) for rows in by_segment if rows[0]["segment_row"]
            )
            source = {name: row[name] for name in ("duration_s", "sample_rate", "channels", "language")}
            yield StoredRecording(
                row, Transcript(**source, segments=segments, expected_wer=row["expected_wer"])
            )


def _segment(main_language: str | None, first: Row, *word_rows: Row) -> Segment:
    """Older results have a language only for the whole recording."""
    row = first["segment_row"]
    columns = ("channel", "start_s", "end_s", "text", "confidence", "snr_db", "passes", "first_pass_text")
    words = (each["word_row"] for each in word_rows)
    return Segment(
        **{column: row[column] for column in columns},
        words=tuple(Word(**word | {"alternatives": _alternatives(word, "word")}) for word in words),
        alternatives=_alternatives(row, "text"),
        language=row["language"] or main_language,
        speaker=row["speaker"],
    )


def _alternatives(row: Row, column: str) -> tuple[Alternative, ...]:
    return tuple(Alternative(rival[column], rival["posterior"]) for rival in row["alternatives"] or ())
