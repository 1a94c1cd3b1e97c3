"""Finds the recordings that are gone. A disk that is not mounted must never look like that."""

import logging
import math
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import pyarrow as pa

from asr.errors import InputError
from jobs.planning.lookup import with_files
from jobs.planning.scratch import Scratch, read_rows
from jobs.planning.sidecars import is_sidecar
from jobs.planning.sources import Listing
from jobs.storage import is_s3, split_s3, store_for
from jobs.storage.local import local_path

log = logging.getLogger(__name__)

_NAMED_PLACES = 10
_LARGE_SHARE, _LARGE_COUNT, _FEW_FILES = 0.1, 1000, 10
_IN_SCOPE = "EXISTS (FROM unnest($scopes::VARCHAR[]) AS scopes(scope) WHERE starts_with(uri, scope))"


@dataclass(frozen=True)
class Vanished:
    """`count` recordings are gone, of the `among` that DEST holds from the job's sources."""

    path: Path
    count: int
    among: int
    example: str
    folders_remain: bool

    def __iter__(self) -> Iterator[tuple[str, int]]:
        """The uri and part of each."""
        return read_rows(self.path)

    def check_limit(self, limit: float | None) -> None:
        """Without a stated `limit`, refuses what is large: it may be a mount point that has vanished."""
        share = self.count / max(1, self.among)
        if limit is None:
            is_few = self.folders_remain and self.count <= _FEW_FILES
            is_over = not is_few and (share > _LARGE_SHARE or self.count > _LARGE_COUNT)
        else:
            is_over = share > limit
        if is_over:
            raise InputError(
                f"pruning would remove {self.count:,} of the {self.among:,} recordings from these sources, "
                f"such as {self.example}. Is a disk not mounted? Nothing was changed. See them with "
                f"--dry-run, and give --prune-limit {math.ceil(100 * share) / 100:g} if they are really gone."
            )


def find_vanished(scratch: Scratch, listing: Listing) -> Vanished:
    """Needs the tables `known` and `listed`."""
    scopes = listing.scopes
    among = scratch.ask(f"SELECT count(*) FROM known WHERE {_IN_SCOPE}", scopes=scopes)[0][0]
    query = f"SELECT uri, part FROM known ANTI JOIN listed USING (uri) WHERE {_IN_SCOPE} ORDER BY uri"
    scratch.store("unlisted", query, scopes=scopes)
    evidence, kept = _Evidence(scratch, listing), Counter[str]()

    def gone() -> Iterator[tuple[str, int]]:
        for (uri, part), file in with_files(scratch.rows("unlisted")):
            if file is None and (place := evidence.unproven_place(uri)):
                kept[place] += 1
            elif file is None:
                yield uri, part

    scratch.store_rows("vanished", pa.schema({"uri": pa.string(), "part": pa.int32()}), gone())
    for place, count in kept.most_common(_NAMED_PLACES):
        log.warning("Not pruned: %s at %s, where no recording can be found.", f"{count:,}", place or "/")
    if kept:
        log.warning(
            "Kept %s in all, as a disk may not be mounted. To prune them, remove the emptied folder or the "
            "broken link, and name a source above it that holds recordings.",
            f"{kept.total():,}",
        )
    count, example = scratch.ask("SELECT count(*), min(uri) FROM vanished")[0]
    folders = (os.path.dirname(uri) for uri, _ in scratch.rows("vanished") if not is_s3(uri))
    folders_remain = all(os.path.isdir(local_path(folder)) for folder in folders)
    return Vanished(scratch.folder / "vanished", count, among, example, folders_remain)


class _Evidence:
    """A missing recording is gone if its source, and the nearest folder that is left, hold other ones."""

    def __init__(self, scratch: Scratch, listing: Listing) -> None:
        self._listing = listing
        found = "SELECT 1 FROM listed WHERE version <> '' AND starts_with(uri, $scope) LIMIT 1"
        self._is_alive = lru_cache(None)(lambda scope: bool(scratch.ask(found, scope=scope)))
        self._holds_recordings = lru_cache(4096)(self._look_for_recordings)
        # What a manifest names should be there. If its very folder is missing, so may be a whole disk.
        scratch.store("missing", "SELECT uri FROM listed WHERE version IS NULL AND uri LIKE '/%'")
        self._expected_folders = {_split_at_gap(uri)[1] for (uri,) in scratch.rows("missing")}

    def unproven_place(self, uri: str) -> str | None:
        """The place that may only be out of reach, or None if the recording is gone."""
        scopes: Sequence[str] = [scope for scope in self._listing.scopes if uri.startswith(scope)]
        if not any(map(self._is_alive, scopes)):
            return scopes[0] or "/"
        if is_s3(uri):
            bucket = f"s3://{split_s3(uri)[0]}"
            return None if self._is_alive(f"{bucket}/") else bucket
        nearest, missing = _split_at_gap(uri)
        if missing in self._expected_folders:
            return missing
        if nearest == uri:  # Something else has its name: a folder, a pipe, or a link that leads nowhere.
            return None if os.path.isdir(local_path(uri)) else uri
        return None if self._holds_recordings(nearest) else nearest

    def _look_for_recordings(self, folder: str) -> bool:
        with suppress(OSError):
            files = store_for(folder).list(local_path(folder), lambda _: None)
            return any(not (is_sidecar(file.uri) or self._listing.is_result(file.uri)) for file in files)
        return False


def _split_at_gap(uri: str) -> tuple[str, str]:
    """The longest start of a path that exists, and the start that is one step longer."""
    nearest = missing = uri
    while not os.path.lexists(local_path(nearest)):
        nearest, missing = os.path.dirname(nearest), nearest
    return nearest, missing
