"""Lets DuckDB read Parquet through Rehear's own S3 client, by ranges and without an extension."""

import io
from datetime import UTC, datetime
from typing import Any, BinaryIO

from fsspec import AbstractFileSystem

from jobs.storage import store_for
from jobs.storage.store import StoredFile

_SMALL_BYTES = 1 << 20
_MOST_HELD = 64


class StoreFileSystem(AbstractFileSystem):
    """Shows only the files that were added. Small ones are held whole, safe from a running job's commits."""

    protocol = "rehear"
    cachable = False

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[str, StoredFile] = {}
        self._held: dict[str, bytes] = {}

    def add(self, file: StoredFile) -> str:
        """The file's name for DuckDB. It leaves out DEST, where `*` and `?` are plain characters."""
        name = "/".join([str(len(self._files)), *file.uri.split("/")[-2:]])
        self._files[name] = file
        return f"{self.protocol}://{name}"

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        file = self._file(path)
        content = self._whole(file)
        return {"name": path, "size": file.size if content is None else len(content), "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)

    def _open(self, path: str, *_: Any, **__: Any) -> BinaryIO:
        file = self._file(path)
        content = self._whole(file)
        return store_for(file.uri).open_ranged(file) if content is None else io.BytesIO(content)

    def _whole(self, file: StoredFile) -> bytes | None:
        if file.uri not in self._held and file.size <= _SMALL_BYTES and len(self._held) < _MOST_HELD:
            self._held.setdefault(file.uri, store_for(file.uri).read(file.uri))
        return self._held.get(file.uri)

    def _file(self, path: str) -> StoredFile:
        if (name := self._strip_protocol(path)) not in self._files:
            raise FileNotFoundError(path)
        return self._files[name]
