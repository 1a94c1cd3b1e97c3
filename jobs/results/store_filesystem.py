"""Lets DuckDB read Parquet through Rehear's own S3 client, by ranges and without an extension."""

from datetime import UTC, datetime
from typing import Any, BinaryIO

from fsspec import AbstractFileSystem

from jobs.storage import store_for
from jobs.storage.store import StoredFile


class StoreFileSystem(AbstractFileSystem):
    """Holds only the files that were added, each in the version that was listed."""

    protocol = "rehear"
    cachable = False

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[str, StoredFile] = {}

    def add(self, file: StoredFile) -> str:
        """The file's name for DuckDB. It leaves out DEST, where `*` and `?` are plain characters."""
        name = "/".join([str(len(self._files)), *file.uri.split("/")[-2:]])
        self._files[name] = file
        return f"{self.protocol}://{name}"

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return {"name": path, "size": self._file(path).size, "type": "file"}

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(0, UTC)

    def _open(self, path: str, *_: Any, **__: Any) -> BinaryIO:
        file = self._file(path)
        return store_for(file.uri).open_ranged(file)

    def _file(self, path: str) -> StoredFile:
        if (name := self._strip_protocol(path)) not in self._files:
            raise FileNotFoundError(path)
        return self._files[name]
