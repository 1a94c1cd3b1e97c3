"""Opens a manifest, holds it to the limit and streams its rows."""

import io
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import BinaryIO

from asr.errors import InputError
from asr.support.textfile import open_text
from jobs.planning.manifest.row import ManifestRow, make_row, names_recordings
from jobs.planning.manifest.text_formats import Records, read_records
from jobs.storage import canonical, is_s3, store_for
from jobs.storage.local import local_path

MAX_ROWS = 20_000_000
MAX_LINE_BYTES = 64 << 20

_SUFFIXES = (".csv", ".tsv", ".tab", ".jsonl", ".ndjson", ".json", ".parquet", ".txt", ".lst", ".list")
_WORKBOOK_SUFFIXES = (".xlsx", ".xls", ".ods")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_manifest(location: str) -> bool:
    """Whether a file that the user named is meant as a manifest. Workbooks are, to be refused as such."""
    return location.lower().endswith(_SUFFIXES + _WORKBOOK_SUFFIXES)


def manifest_rows(manifest: str) -> Iterator[ManifestRow]:
    """Streams those of a file, a pipe or an object."""
    uri = canonical(manifest)
    with store_for(uri).fetch(uri, lambda: None)[0] if is_s3(uri) else open(local_path(uri), "rb") as stream:
        yield from read_manifest(uri, stream)


def read_manifest(location: str, data: bytes | BinaryIO) -> Iterator[ManifestRow]:
    """The rows of `data`, which is used up. Relative paths start from the folder of `location`."""
    with ExitStack() as stack:
        stream: BinaryIO = io.BytesIO(data) if isinstance(data, bytes) else data
        if not stream.seekable():
            stream, source = stack.enter_context(tempfile.TemporaryFile()), stream
            shutil.copyfileobj(source, stream)
        stream.seek(0)
        mark = stream.read(4)
        if mark in _WORKBOOK_MARKS:
            raise InputError(f"{location}: this is a workbook or an archive. Save the sheet as CSV (UTF-8).")
        if mark == b"PAR1":
            records = _parquet_records(stream, location)
        else:
            _check_lines(stream, location)
            records = read_records(stack.enter_context(open_text(stream, location)), location)
        for line, record in records:
            yield make_row(location, line, record)


def _check_lines(stream: BinaryIO, location: str) -> None:
    """Reads no further than a limit."""
    feeds = returns = line_bytes = 0
    while chunk := stream.read(1 << 20):
        feeds += chunk.count(b"\n")
        returns += chunk.count(b"\r")
        _check_length(max(feeds, returns) - 1, location)  # One may be the header.
        last_break = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        line_bytes = len(chunk) - last_break - 1 + (line_bytes if last_break < 0 else 0)
        if line_bytes > MAX_LINE_BYTES:
            raise InputError(
                f"{location}, line {max(feeds, returns) + 1}: a line may have {MAX_LINE_BYTES >> 20} MB "
                "at most. Write one recording a line."
            )


def _check_length(rows: int, location: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{location}: a manifest may have {MAX_ROWS:,} rows at most. Split it into several.")


def _parquet_records(stream: BinaryIO, location: str) -> Records:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(stream)
        _check_length(file.metadata.num_rows, location)
        if not names_recordings(columns := file.schema_arrow.names):
            raise InputError(f"{location}: no column is called `path` or `uri`. Found: {', '.join(columns)}")
        batches = file.iter_batches(batch_size=4096)
        yield from enumerate((record for batch in batches for record in batch.to_pylist()), 1)
    except pa.ArrowException as error:
        raise InputError(f"{location}: not a readable Parquet file: {error}") from error
