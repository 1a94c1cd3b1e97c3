"""Writes one file a recording, in folders that mirror the archive's."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from asr.errors import InputError
from jobs.analysis.export.formats import WRITERS
from jobs.analysis.stored import open_results, read_recordings
from jobs.results.schema import FAILED
from jobs.storage import is_address

_UNSAFE = re.compile(r"[\\\x00-\x1f]")
_MAX_NAME_BYTES = 230


class ExportCounts(NamedTuple):
    written: int
    failed: int


def export_files(dest: str, file_format: str, folder: str) -> ExportCounts:
    """A recording without speech gets a file without text, and a failed one gets none."""
    if is_address(folder):
        raise InputError("files are exported to a local folder only")
    written = failed = 0
    with open_results(dest) as connection:
        names = file_names(
            [uri for (uri,) in connection.sql("SELECT uri FROM recordings").fetchall()], file_format
        )
        for recording in read_recordings(connection, names):
            if recording.row["status"] == FAILED:
                failed += 1
                continue
            name = names[recording.row["uri"]]
            path = Path(folder, f"{name}.{file_format}")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(WRITERS[file_format](recording, name), encoding="utf-8")
            written += 1
    return ExportCounts(written, failed)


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
