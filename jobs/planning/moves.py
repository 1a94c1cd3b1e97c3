"""Recordings that have moved: noticing it, and deciding what becomes of each."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import StrEnum
from typing import Any, NamedTuple

import pyarrow as pa

from jobs.planning.lookup import with_files
from jobs.planning.scratch import Scratch, batches
from jobs.results.dataset import Dataset
from jobs.results.likeness import delays
from jobs.results.transcripts import StoredTranscripts
from jobs.storage import store_for
from jobs.storage.excerpts import split_excerpt
from jobs.storage.store import StoredFile

_SAMPLE = 20
_SURELY_A_MOVE = 10
_FILES_AT_ONCE = 8
_NAME = "regexp_extract(uri, '[^/]*$')"


class Prefixes(NamedTuple):
    """Folders or single files, without a final slash."""

    old: str
    new: str


class Fate(StrEnum):
    MOVES = "moves"
    REPLACES_FAILURE = "replaces a failure"
    IS_DUPLICATE = "is a duplicate"
    COLLIDES = "collides"
    IS_NOT_THERE = "is not there"
    HAS_ARRIVED = "has arrived"


class _Stored(NamedTuple):
    uri: str
    part: int
    has_failed: bool
    size: int | None
    version: str | None
    digest: str | None
    sound: str | None


_MOVE_SCHEMA = pa.schema(
    dict.fromkeys(("uri", "target", "fate", "version"), pa.string())
    | {"part": pa.int32(), "target_part": pa.int32(), "is_found": pa.bool_()}
)


def likely_move(scratch: Scratch) -> tuple[Prefixes, int] | None:
    """The move that explains many new recordings, and their number. Needs `known` and `listed`."""
    if not scratch.store("left_behind", "SELECT uri, size_bytes FROM known ANTI JOIN listed USING (uri)"):
        return None
    arrivals = scratch.store("arrivals", "SELECT uri, size FROM listed ANTI JOIN known USING (uri)")
    # Names and sizes can repeat by the million, so only a sample looks for its most alike path.
    pairs = scratch.ask(
        f"""SELECT arg_max(old.uri, jaro_winkler_similarity(reverse(old.uri), reverse(new.uri))), new.uri
            FROM (SELECT *, {_NAME} AS name FROM arrivals ORDER BY hash(uri) LIMIT {_SAMPLE}) AS new
            JOIN (SELECT *, {_NAME} AS name FROM left_behind) AS old
                ON old.name = new.name AND old.size_bytes = new.size
            GROUP BY new.uri ORDER BY new.uri"""
    )
    if not pairs:
        return None
    old, new = Counter(_differing_starts(*pair) for pair in pairs).most_common(1)[0][0]
    ((count, first, last),) = scratch.ask(
        """SELECT count(*), min(rest), max(rest) FROM arrivals JOIN (
                SELECT substr(uri, length($old) + 1) AS rest, size_bytes FROM left_behind
                WHERE starts_with(uri, $old || '/')
            ) ON uri = $new || rest AND size = size_bytes""",
        old=old,
        new=new,
    )
    if count < min(_SURELY_A_MOVE, arrivals / 2):
        return None
    shared = os.path.commonprefix([first, last]).rpartition("/")[0]  # noqa: RUF071
    return Prefixes(old + shared, new + shared), count


def _differing_starts(old: str, new: str) -> tuple[str, str]:
    while old.count("/") and new.count("/") and old.rpartition("/")[2] == new.rpartition("/")[2]:
        old, new = old.rpartition("/")[0], new.rpartition("/")[0]
    return old, new


def is_under(uri: str, prefix: str) -> bool:
    return f"{uri}/".startswith(f"{prefix}/")


def plan_moves(scratch: Scratch, prefixes: Prefixes, dataset: Dataset) -> None:
    """From `known`, makes the table `moves`: the fate of each recording under the old prefix."""
    scratch.store(
        "movers",
        """WITH stored AS (
                SELECT uri, part, status = 'failed', size_bytes, file_version, digest, source_version
                FROM known
            )
            SELECT mover.*, $new || substr(mover.uri, length($old) + 1) AS target, holder.* EXCLUDE (uri)
            FROM stored AS mover LEFT JOIN stored AS holder
                ON holder.uri = $new || substr(mover.uri, length($old) + 1)
            WHERE starts_with(mover.uri || '/', $old || '/') ORDER BY mover.uri""",
        **prefixes._asdict(),
    )

    def files(prefix: str, column: int) -> Iterator[StoredFile | None]:
        uris = ((row[column],) for row in scratch.rows("movers"))
        if _holds_files(prefix, if_refused=prefix == prefixes.new):  # The old place need not be in reach.
            return (file for _, file in with_files(uris))
        return (None for _ in uris)

    def with_version(row: tuple[Any, StoredFile | None, StoredFile | None]) -> tuple[Any, ...]:
        """A copy has another ETag or time. Unless its bytes prove equal, the next job checks it."""
        columns, here, there = row
        mover, target = _Stored(*columns[:width]), _Stored(*columns[width:])
        is_copy = there and there.version != mover.version and _has_same_bytes(mover, here, there)
        return mover, target, here, there, there.version if there and is_copy else mover.version

    def moves() -> Iterator[tuple[object, ...]]:
        rows = zip(scratch.rows("movers"), files(prefixes.old, 0), files(prefixes.new, width), strict=True)
        with ThreadPoolExecutor(_FILES_AT_ONCE) as readers:
            for batch in batches(rows):
                for mover, target, here, there, version in readers.map(with_version, batch):
                    fate = _fate(prefixes, mover, target, here, there, stored)
                    yield mover.uri, target.uri, fate, version, mover.part, target.part, there is not None

    width, stored = len(_Stored._fields), StoredTranscripts(dataset)
    scratch.store_rows("moves", _MOVE_SCHEMA, moves())


def _has_same_bytes(mover: _Stored, here: StoredFile | None, there: StoredFile) -> bool:
    """A row of format 1 or 2 has no digest, so the original must stand in for it."""

    def digest(file: StoredFile) -> str:
        with store_for(file.uri).fetch(file.uri, lambda: None)[0] as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()  # type: ignore[call-overload]

    with suppress(OSError):
        if there.size == mover.size and not split_excerpt(mover.uri)[1]:
            known = mover.digest or (here and here.version == mover.version and digest(here))
            return bool(known) and known == digest(there)
    return False


def _say_the_same(mover: _Stored, target: _Stored, stored: StoredTranscripts) -> bool:
    if mover.sound == target.sound or (mover.digest and mover.digest == target.digest):
        return True
    if mover.size != target.size:
        return False
    old, new = (stored.of(each.uri, each.part)[1] for each in (mover, target))
    delay = delays(old, new, mover.uri)
    spans = [(segment.start_s, segment.end_s) for segment in old.segments] or [(0.0, old.duration_s)]
    return sum(delay(*span) is not None for span in spans) >= 0.9 * len(spans)


def _holds_files(prefix: str, if_refused: bool) -> bool:
    """Saves a request for each recording where a bucket is gone or a prefix mistyped."""
    store = store_for(prefix)
    try:
        return bool(next(store.list(prefix or "/", lambda _: None), None) or store.stat(prefix))
    except OSError:
        return if_refused


def _fate(
    prefixes: Prefixes,
    mover: _Stored,
    target: _Stored,
    here: StoredFile | None,
    there: StoredFile | None,
    stored: StoredTranscripts,
) -> Fate:
    """`target` has no part if DEST knows nothing under that uri. `here` and `there` are the files at both."""
    # Where one prefix lies in the other, a second run meets what the first has moved.
    if is_under(mover.uri, prefixes.new) and (not there or (here and here.version == mover.version)):
        return Fate.HAS_ARRIVED
    if here and not there:
        return Fate.IS_NOT_THERE
    if target.part is None:
        return Fate.MOVES
    if is_under(target.uri, prefixes.old) and not (there and there.version == target.version):
        return Fate.COLLIDES  # It has yet to move on itself.
    if mover.has_failed or (not target.has_failed and _say_the_same(mover, target, stored)):
        return Fate.IS_DUPLICATE
    return Fate.REPLACES_FAILURE if target.has_failed else Fate.COLLIDES
