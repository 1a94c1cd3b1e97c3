"""Reads the result tables back into transcripts, one recording at a time."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import duckdb
import pyarrow as pa

from asr.errors import InputError
from asr.records import Transcript
from jobs.results.corrected import corrected_segments
from jobs.results.corrections import by_recording
from jobs.results.rows import Row, stored_segment
from jobs.results.speaker_names import named_segments
from jobs.results.views import open_views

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


def read_recordings(
    connection: duckdb.DuckDBPyConnection, uris: Iterable[str], *, corrected: bool = False
) -> Iterator[StoredRecording]:
    """Those of `uris` that are in the results, in order of uri. The connection is busy until the last."""
    corrections, names = (
        by_recording(connection.table(table).to_arrow_table()) if corrected else {}
        for table in ("corrections", "speaker_corrections")
    )
    connection.register("wanted", pa.table({"uri": pa.array(uris, pa.string())}))
    batches = connection.sql(_ALL_ROWS).to_arrow_reader(8192)
    for _, group in groupby((row for batch in batches for row in batch.to_pylist()), itemgetter("uri")):
        first, *details = group
        # A running job writes a recording's details a moment before its row.
        if row := first["recording_row"]:
            by_segment = (list(rows) for _, rows in groupby(details, itemgetter("number")))
            machine = [
                stored_segment(head["segment_row"], (each["word_row"] for each in rest), row["language"])
                for head, *rest in by_segment
                if head["segment_row"]
            ]
            segments = corrected_segments(machine, corrections.get(row["uri"], ()))
            segments = named_segments(segments, names.get(row["uri"], ()))
            source = {name: row[name] for name in ("duration_s", "sample_rate", "channels", "language")}
            transcript = Transcript(**source, segments=segments, expected_wer=row["expected_wer"])
            if row["uri"] in corrections:
                text = " ".join(segment.text for segment in segments if segment.text)
                row |= {"text": text, "confidence": transcript.confidence}
            yield StoredRecording(row, transcript)
