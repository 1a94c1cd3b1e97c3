"""Finds the recordings that a job's sources name."""

import fnmatch
import glob
import json
import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from asr.errors import InputError
from jobs.planning.manifest import is_manifest, read_manifest
from jobs.planning.sidecars import is_sidecar
from jobs.results.schema import SCHEMAS
from jobs.storage import is_s3, store_for, without_credentials
from jobs.storage.store import StoredFile

log = logging.getLogger(__name__)

_WILDCARD = re.compile(r"[*?\[]")


class Entry(NamedTuple):
    """A manifest's entry has `metadata`, and no size or version until the planner looks them up."""

    uri: str
    size: int | None = None
    version: str | None = None
    language: str | None = None
    metadata: str | None = None


class Listing:
    """Iterate once. Afterwards `scopes` are the uri prefixes that were covered."""

    def __init__(self, sources: Sequence[str], dest: str) -> None:
        self.found = self.sidecars = 0
        self.is_complete = True
        self.scopes: list[str] = []
        self._sources = sources
        self._own_folders = tuple(f"{dest}/{folder}/" for folder in (*SCHEMAS, "_rehear"))

    def check_sources(self) -> None:
        """Catches a mistyped path before anything is downloaded or written."""
        for source in self._sources:
            if not (is_s3(source) or os.path.exists(source) or _WILDCARD.search(source)):
                raise InputError(f"{source}: there is no such file or folder")

    def __iter__(self) -> Iterator[Entry]:
        for source in self._sources:
            found_before, scopes_before = self.found, len(self.scopes)
            for entry in self._entries(source):
                self.found += 1
                yield entry
            if self.found == found_before:
                # It may be a disk that is not mounted, so nothing in it counts as vanished.
                del self.scopes[scopes_before:]
                if len(self._sources) > 1:
                    log.warning("%s holds no recordings.", source)

    def _entries(self, source: str) -> Iterator[Entry]:
        store = store_for(source)
        file = store.stat(source)
        if file and file.version and is_manifest(source):
            yield from self._manifest(source)
        elif file and file.version and (file.size or not is_s3(source)):
            yield Entry(*file)
        else:
            # A name is taken literally first, since `?` and `[` are common in real ones.
            found = False
            for entry in self._recordings(store.list(source, self._note_gap)):
                found = True
                yield entry
            if found:
                self.scopes.append(source.rstrip("/") + "/")
            elif (wildcard := _WILDCARD.search(source)) and not os.path.isdir(source):
                self.scopes.append(source[: wildcard.start()])
                yield from self._recordings(self._matches(source, source[: wildcard.start()]))
            elif file:
                yield Entry(*file)

    def _matches(self, pattern: str, fixed: str) -> Iterator[StoredFile]:
        store = store_for(pattern)
        if is_s3(pattern):
            from jobs.storage.s3 import S3Store

            assert isinstance(store, S3Store)
            steps = pattern.split("/")
            yield from (file for file in store.list_prefix(fixed) if _is_match(steps, file.uri.split("/")))
            return
        for path in glob.iglob(pattern, recursive=True):
            file = store.stat(path)
            yield from [file] if file else store.list(path.rstrip("/"), self._note_gap)

    def _recordings(self, files: Iterable[StoredFile]) -> Iterator[Entry]:
        for file in files:
            if file.uri.startswith(self._own_folders):
                continue
            if is_sidecar(file.uri):
                self.sidecars += 1
            else:
                yield Entry(*file)

    def _manifest(self, location: str) -> Iterator[Entry]:
        scope = None
        with store_for(location).fetch(location, lambda: None)[0] as stream:
            for row in read_manifest(location, stream):
                if is_s3(row.uri) and without_credentials(row.uri) != row.uri:
                    raise InputError(f"{location}, line {row.line}: an address must hold no credentials")
                if scope is None or not row.uri.startswith(scope):
                    shared = os.path.commonprefix([row.uri if scope is None else scope, row.uri])  # noqa: RUF071
                    scope = shared[: shared.rfind("/") + 1]
                metadata = json.dumps(row.metadata, ensure_ascii=False, sort_keys=True)
                yield Entry(row.uri, language=row.language, metadata=metadata)
        if scope is not None:
            self.scopes.append(scope)

    def _note_gap(self, problem: OSError) -> None:
        self.is_complete = False
        log.warning("The listing is incomplete: %s", problem)


def _is_match(steps: Sequence[str], names: Sequence[str]) -> bool:
    """`*` stays within a folder and `**` crosses any number. A matching folder counts whole."""
    if not steps:
        return True
    if steps[0] == "**":
        return any(_is_match(steps[1:], names[skipped:]) for skipped in range(len(names)))
    return bool(names) and fnmatch.fnmatchcase(names[0], steps[0]) and _is_match(steps[1:], names[1:])
