"""The names of exported files, which mirror the archive's folders."""

import hashlib
import os
import re
import sqlite3
import unicodedata
from collections.abc import Iterable

from jobs.storage.excerpts import split_excerpt

_UNSAFE = re.compile(r"[\\\x00-\x1f]")
_MAX_NAME_BYTES = 230
_CLASHING = """
    UPDATE recordings SET name = name_of(uri, :length), folded = folded(name_of(uri, :length))
    WHERE folded IN (SELECT folded FROM recordings GROUP BY folded HAVING count(*) > 1)
        OR folded || :ending IN folders
"""


def shared_folder(uris: Iterable[str]) -> str:
    """The longest start of all `uris` that ends in a slash."""
    # By character, as os.path.commonpath would tidy the slashes and dots in S3 keys.
    start = os.path.commonprefix(list(uris))  # noqa: RUF071
    return start[: start.rfind("/") + 1]


def possible_names(uri: str, root: str) -> tuple[str, str, str]:
    """Its path below `root`: without the audio's extension, as players expect; with it; and with a hash.

    A part of a file, `talk.wav#t=1.5,30`, is `talk_1.5-30`.
    """
    file, times = split_excerpt(uri)
    path = file[len(root) :].removeprefix("s3://").lstrip("/")
    span = "_" + uri[len(f"{file}#t=") :].replace(",", "-") + "-end" * (times[1] is None) if times else ""
    # An S3 key may hold what a path may not, such as `..`, which would lead out of the folder.
    steps = ["_" if step in ("", ".", "..") else step for step in _UNSAFE.sub("_", path).split("/")]
    path = "/".join([*map(_cut, steps[:-1]), _cut(steps[-1], len(span))])
    digest = hashlib.sha256(uri.encode()).hexdigest()[:12]
    return os.path.splitext(path)[0] + span, path + span, f"{path}{span}~{digest}"


def name_recordings(database: sqlite3.Connection, extension: str, root: str) -> None:
    """Sets `name` in `recordings` to the shortest that clashes with none, even where case is ignored."""
    database.create_function("name_of", 2, lambda uri, length: possible_names(uri, root)[length])
    database.create_function("folded", 1, _folded)
    database.execute("UPDATE recordings SET name = name_of(uri, 0)")
    database.execute("UPDATE recordings SET folded = folded(name)")
    database.executescript("DROP TABLE IF EXISTS folders; CREATE TABLE folders (folded TEXT PRIMARY KEY)")
    names = database.execute("SELECT folded FROM recordings")
    folders = ([name[: slash.start()]] for (name,) in names for slash in re.finditer("/", name))
    database.executemany("INSERT OR IGNORE INTO folders VALUES (?)", folders)
    for length in (1, 2):
        if not database.execute(_CLASHING, {"length": length, "ending": f".{extension}"}).rowcount:
            break


def _cut(step: str, spare_bytes: int = 0) -> str:
    return step.encode()[: max(_MAX_NAME_BYTES - spare_bytes, 1)].decode(errors="ignore")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
