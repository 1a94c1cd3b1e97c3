"""Turns transcripts into rows of the result tables, and back."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import pyarrow as pa

from asr.records import Alternative, Segment, Transcript, Word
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
            owner = {"uri": columns["uri"], "job_id": columns.get("job_id")}
            add_details(rows, owner, enumerate(transcript.segments))
            rows["speakers"] += (speaker._asdict() | owner for speaker in transcript.speakers)
            rows["redactions"] += (each._asdict() | owner for each in transcript.redactions)
            rows["loudness"] += (
                {**owner, "channel": channel, "levels": levels}
                for channel, levels in enumerate(transcript.loudness)
            )
    return {table: pa.Table.from_pylist(rows[table], schema) for table, schema in SCHEMAS.items()}


def own_columns(row: Row) -> Row:
    """Of a row of `recordings`, to store with a transcript whose words have changed."""
    return {name: row[name] for name in row.keys() - {"text", "confidence", "silenced", "redacted_for"}}


def corrected_columns(texts: Iterable[str], confidences: Sequence[float]) -> Row:
    """Of `recordings`, from the texts of a recording's corrected segments and its words' confidences."""
    return {"text": " ".join(filter(None, texts)), "confidence": fmean(confidences) if confidences else None}


def _summary(transcript: Transcript) -> Row:
    """Each column that the transcript has an attribute for."""
    columns = [column for column in SCHEMAS["recordings"].names if hasattr(transcript, column)]
    status = OK if transcript.segments else NO_SPEECH
    silenced = [(each.start_s, each.end_s) for each in transcript.redactions] or None
    return {"status": status, "silenced": silenced} | {name: getattr(transcript, name) for name in columns}


def add_details(rows: dict[str, list[Row]], owner: Row, segments: Iterable[tuple[int, Segment]]) -> None:
    """Appends the rows of numbered segments to each table's. `owner` has `uri` and `job_id`."""
    # The records' fields are named as the columns are, and Arrow ignores those that a table lacks.
    for number, segment in segments:
        key = {**owner, "channel": segment.channel, "segment": number}
        rows["segments"].append({**vars(segment), **key})
        rows["words"] += ({**vars(word), **key, "position": i} for i, word in enumerate(segment.words))
        if segment.arcs:
            rows["lattices"].append({**key, "arcs": segment.arcs})


def stored_segment(row: Row, word_rows: Iterable[Row], main_language: str | None = None) -> Segment:
    """Older results have a language only for the whole recording."""
    columns = ("channel", "start_s", "end_s", "text", "confidence", "snr_db", "passes", "first_pass_text")
    return Segment(
        **{column: row[column] for column in columns},
        words=tuple(map(_word, word_rows)),
        alternatives=_alternatives(row, "text"),
        language=row["language"] or main_language,
        speaker=row["speaker"],
        model=row.get("model"),
    )


def stored_segments(segments: pa.Table, words: pa.Table) -> Iterator[tuple[Row, Segment]]:
    """Each row of `segments` and its record, by recording and number."""
    own = defaultdict(list)
    for word in words.sort_by("position").to_pylist():
        own[word["uri"], word["segment"]].append(word)
    for row in segments.sort_by([("uri", "ascending"), ("segment", "ascending")]).to_pylist():
        yield row, stored_segment(row, own[row["uri"], row["segment"]])


def _word(row: Row) -> Word:
    columns = ("word", "start_s", "end_s", "confidence", "speaker")
    fields = {column: row[column] for column in columns}
    return Word(**fields, alternatives=_alternatives(row, "word"), overlap=bool(row.get("overlap")))


def _alternatives(row: Row, column: str) -> tuple[Alternative, ...]:
    return tuple(Alternative(rival[column], rival["posterior"]) for rival in row["alternatives"] or ())
