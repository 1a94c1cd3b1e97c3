"""Writes one file a recording, in folders that mirror the archive's."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from asr.errors import InputError
from asr.lattice.slf import format_slf
from asr.records import Arc
from jobs.analysis.export.formats import WRITERS
from jobs.analysis.stored import open_results, read_recordings
from jobs.results.schema import FAILED
from jobs.storage import is_address

_UNSAFE = re.compile(r"[\\\x00-\x1f]")
_MAX_NAME_BYTES = 230


class ExportCounts(NamedTuple):
    files: int
    failed_recordings: int


def export_files(dest: str, file_format: str, folder: str) -> ExportCounts:
    """A recording without speech gets a file without text, and a failed one gets none."""
    if is_address(folder):
        raise InputError("files are exported to a local folder only")
    with open_results(dest) as connection:
        statuses = dict(connection.sql("SELECT uri, status FROM recordings").fetchall())
        names = file_names(list(statuses), file_format)
        names = {uri: name for uri, name in names.items() if statuses[uri] != FAILED}
        if file_format == "slf":
            files = _lattice_files(connection, names)
        else:
            files = _transcript_files(connection, names, file_format)
        written = 0
        for name, text in files:
            path = Path(folder, f"{name}.{file_format}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
            written += 1
    return ExportCounts(written, len(statuses) - len(names))


def _transcript_files(
    connection: DuckDBPyConnection, names: dict[str, str], file_format: str
) -> Iterator[tuple[str, str]]:
    for recording in read_recordings(connection, names):
        name = names[recording.row["uri"]]
        yield name, WRITERS[file_format](recording, name)


def _lattice_files(connection: DuckDBPyConnection, names: dict[str, str]) -> Iterator[tuple[str, str]]:
    if not connection.sql("SELECT 1 FROM lattices LIMIT 1").fetchall():
        raise InputError("these results hold no lattices: transcribe with --lattices")
    for batch in connection.sql("SELECT uri, segment, arcs FROM lattices").to_arrow_reader(64):
        for row in batch.to_pylist():
            if row["uri"] in names:
                name = f"{names[row['uri']]}.{row['segment']}"
                yield name, format_slf([Arc(**arc) for arc in row["arcs"]], name)


def file_names(uris: Sequence[str], extension: str) -> dict[str, str]:
    """Each uri's path below the folder that all share, to which `extension` can be added.

    The audio's extension is dropped, as players expect of subtitles. Names that would clash, even on a
    file system that ignores case, keep it, and get a hash of the uri if that is not enough.
    """
    # By character, as os.path.commonpath would tidy the slashes and dots in S3 keys.
    root = os.path.commonprefix(uris).rfind("/") + 1  # noqa: RUF071
    paths = {uri: _safe_path(uri[root:].removeprefix("s3://").lstrip("/")) for uri in uris}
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
