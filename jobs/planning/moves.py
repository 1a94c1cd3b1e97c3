"""Recordings that have moved: noticing it, and deciding what becomes of each."""

import os
from collections import Counter
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import pyarrow as pa

from jobs.planning.lookup import with_files
from jobs.planning.scratch import Scratch
from jobs.storage import store_for
from jobs.storage.store import StoredFile

_SAMPLE = 20
_SURELY_A_MOVE = 10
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


def plan_moves(scratch: Scratch, prefixes: Prefixes) -> None:
    """From `known`, makes the table `moves`: the fate of each recording under the old prefix."""
    scratch.store(
        "movers",
        """WITH stored AS (SELECT uri, part, status = 'failed', size_bytes, source_version FROM known)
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

    def moves() -> Iterator[tuple[object, ...]]:
        for row, here, there in zip(
            scratch.rows("movers"), files(prefixes.old, 0), files(prefixes.new, 5), strict=True
        ):
            mover, target = _Stored(*row[:5]), _Stored(*row[5:])
            fate = _fate(prefixes, mover, target, here, there)
            # A copy has another ETag or time. It passes for the same if it has the size that was transcribed,
            # unless the original is known to have changed since.
            version = mover.version
            if there and there.version and there.size == mover.size and (not here or here.version == version):
                version = there.version
            yield mover.uri, target.uri, fate, version, mover.part, target.part, there is not None

    scratch.store_rows("moves", _MOVE_SCHEMA, moves())


def _holds_files(prefix: str, if_refused: bool) -> bool:
    """Saves a request for each recording where a bucket is gone or a prefix mistyped."""
    store = store_for(prefix)
    try:
        return bool(next(store.list(prefix or "/", lambda _: None), None) or store.stat(prefix))
    except OSError:
        return if_refused


def _fate(
    prefixes: Prefixes, mover: _Stored, target: _Stored, here: StoredFile | None, there: StoredFile | None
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
    if mover.has_failed or (not target.has_failed and target.size == mover.size):
        return Fate.IS_DUPLICATE
    return Fate.REPLACES_FAILURE if target.has_failed else Fate.COLLIDES
