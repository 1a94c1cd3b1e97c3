"""Writes one file a recording, in folders that mirror the archive's."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

import pyarrow as pa
from duckdb import DuckDBPyConnection

from asr.errors import InputError
from asr.lattice.slf import format_slf
from asr.records import Arc
from jobs.analysis.export.formats import WRITERS
from jobs.analysis.stored import open_results, read_recordings
from jobs.results.schema import FAILED
from jobs.storage import canonical, store_for

_PARALLEL_WRITES = 8
_BATCH_RECORDINGS = 32
_UNSAFE = re.compile(r"[\\\x00-\x1f]")
_MAX_NAME_BYTES = 230


class ExportCounts(NamedTuple):
    files: int
    failed_recordings: int


class Written(NamedTuple):
    """A recording's files, relative to the folder. With an `error`, only some of them may be there."""

    uri: str
    files: list[str]
    error: OSError | None


def export_files(dest: str, file_format: str, folder: str) -> ExportCounts:
    """A recording without speech gets a file without text, and a failed one gets none."""
    folder, files = canonical(folder), 0
    with open_results(dest) as connection:
        if file_format == "slf" and not connection.sql("SELECT 1 FROM lattices LIMIT 1").fetchall():
            raise InputError("these results hold no lattices: transcribe with --lattices")
        statuses = dict(connection.sql("SELECT uri, status FROM recordings").fetchall())
        names = file_names(list(statuses), file_format)
        names = {uri: name for uri, name in names.items() if statuses[uri] != FAILED}
        for written in write_files(connection, names, file_format, folder):
            if written.error:
                raise written.error
            files += len(written.files)
    return ExportCounts(files, len(statuses) - len(names))


def write_files(
    connection: DuckDBPyConnection, names: Mapping[str, str], file_format: str, folder: str
) -> Iterator[Written]:
    """Export the recordings in `names` to a folder or S3 prefix. Each file appears whole or not at all."""
    store = store_for(folder)

    def write(recording: tuple[str, dict[str, str]]) -> Written:
        uri, texts = recording
        files = {f"{name}.{file_format}": text.encode() for name, text in texts.items()}
        try:
            for file, content in files.items():
                target = f"{folder}/{file}"
                store.write({target: content}, os.path.dirname(target))
        except OSError as error:
            return Written(uri, list(files), error)
        return Written(uri, list(files), None)

    if file_format == "slf":
        recordings = _lattice_texts(connection, names)
    else:
        recordings = _transcript_texts(connection, names, file_format)
    with ThreadPoolExecutor(_PARALLEL_WRITES) as writers:
        while batch := list(islice(recordings, _BATCH_RECORDINGS)):
            yield from writers.map(write, batch)


def _transcript_texts(
    connection: DuckDBPyConnection, names: Mapping[str, str], file_format: str
) -> Iterator[tuple[str, dict[str, str]]]:
    for recording in read_recordings(connection, list(names), corrected=True):
        uri = recording.row["uri"]
        yield uri, {names[uri]: WRITERS[file_format](recording, names[uri])}


def _lattice_texts(
    connection: DuckDBPyConnection, names: Mapping[str, str]
) -> Iterator[tuple[str, dict[str, str]]]:
    connection.register("wanted", pa.table({"uri": pa.array(list(names), pa.string())}))
    lattices = connection.sql(
        "SELECT uri, segment, arcs FROM wanted LEFT JOIN lattices USING (uri) ORDER BY uri"
    )
    rows = (row for batch in lattices.to_arrow_reader(64) for row in batch.to_pylist())
    for uri, group in groupby(rows, itemgetter("uri")):
        arcs = {f"{names[uri]}.{row['segment']}": row["arcs"] for row in group if row["arcs"] is not None}
        yield uri, {name: format_slf([Arc(**arc) for arc in own], name) for name, own in arcs.items()}


def shared_folder(uris: Iterable[str]) -> str:
    """The longest start of all `uris` that ends in a slash."""
    # By character, as os.path.commonpath would tidy the slashes and dots in S3 keys.
    start = os.path.commonprefix(list(uris))  # noqa: RUF071
    return start[: start.rfind("/") + 1]


def file_names(uris: Sequence[str], extension: str, root: str | None = None) -> dict[str, str]:
    """Each uri's path below `root`, by default the folder that all share, to which `extension` can be added.

    The audio's extension is dropped, as players expect of subtitles. Names that would clash, even on a
    file system that ignores case, keep it, and get a hash of the uri if that is not enough.
    """
    start = len(shared_folder(uris) if root is None else root)
    paths = {uri: _safe_path(uri[start:].removeprefix("s3://").lstrip("/")) for uri in uris}
    folders = {_folded(path[: slash.start()]) for path in paths.values() for slash in re.finditer("/", path)}
    names = {uri: os.path.splitext(path)[0] for uri, path in paths.items()}
    for longer in (lambda uri: paths[uri], lambda uri: f"{paths[uri]}~{_digest(uri)}"):
        uses = Counter(map(_folded, names.values()))
        for uri, name in names.items():
            if uses[_folded(name)] > 1 or _folded(f"{name}.{extension}") in folders:
                names[uri] = longer(uri)
    return names


def _safe_path(path: str) -> str:
    """An S3 key may hold what a path may not, such as `..`, which would lead out of the folder."""
    parts = ("_" if part in ("", ".", "..") else _UNSAFE.sub("_", part) for part in path.split("/"))
    return "/".join(part.encode()[:_MAX_NAME_BYTES].decode(errors="ignore") for part in parts)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _digest(uri: str) -> str:
    return hashlib.sha256(uri.encode()).hexdigest()[:12]
