"""Finished work that is not in the parts yet.

In S3, a request from a writer that has lost its lease can arrive at any later time. So each writer there puts
a token in its checkpoints' names and in `_rehear/writer`, and those with another token do not count.
"""

import json
import uuid
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa

from asr.errors import InputError
from jobs.results.changes import Changes
from jobs.storage import is_s3, store_for
from jobs.storage.store import retrying_conflicts


class Checkpoints:
    def __init__(self, root: str, staging: str) -> None:
        self._store, self._staging = store_for(root), staging
        self._folder, self._record = f"{root}/_rehear/checkpoints", f"{root}/_rehear/writer"
        self._token = ""

    def __iter__(self) -> Iterator[tuple[str, Changes]]:
        """The uri and content of each that counts, oldest first."""
        uris = self._uris()
        counted = ("", self._last_writer()[0] if uris else "")
        for uri in uris:
            if uri.rpartition("/")[2].rpartition("-")[0] in counted:
                # A reader may find that the writer has folded it in since.
                with reading(uri), suppress(FileNotFoundError):
                    yield uri, Changes.from_bytes(self._store.read(uri), uri)

    def take_over(self, confirm_lease: Callable[[], None]) -> None:
        """Once all that count are folded in: from now on, only this writer's do."""

        def claim() -> None:
            version = self._last_writer()[1]
            confirm_lease()
            record = json.dumps({"version": 1, "token": self._token}).encode()
            self._store.write_over({self._record: record}, {self._record: version}, self._staging)

        if is_s3(self._record):
            self._token = uuid.uuid4().hex
            retrying_conflicts(claim)
        if late := self._uris():
            confirm_lease()
            self._store.delete(late)

    def write(self, number: int, changes: Changes) -> str:
        uri = f"{self._folder}/{self._token}{'-' if self._token else ''}{number:09}.zip"
        self._store.write({uri: changes.to_bytes()}, self._staging)
        return uri

    def _uris(self) -> list[str]:
        return sorted(file.uri for file in self._store.list(self._folder) if file.uri.endswith(".zip"))

    def _last_writer(self) -> tuple[str, str | None]:
        """Its token, and the version of the record."""
        try:
            content, version = self._store.read_versioned(self._record)
            return json.loads(content)["token"], version
        except FileNotFoundError:
            # As in a copy of DEST without the record. Then the checkpoints must speak for themselves.
            names = [uri.rpartition("/")[2] for uri in self._uris()]
            return max((name.rpartition("-")[0] for name in names), default=""), None
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self._record} is damaged: delete it") from error


@contextmanager
def reading(uri: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, zipfile.BadZipFile) as error:
        raise InputError(f"{uri} is damaged: {error}") from error
