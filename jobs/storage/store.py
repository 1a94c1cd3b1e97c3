"""What every kind of storage offers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import BinaryIO, NamedTuple, Protocol


class StorageError(OSError):
    """Storage refused or failed. The message names the object and the cause, which may pass."""


class StoredFile(NamedTuple):
    """`version` changes whenever the content does."""

    uri: str
    size: int
    version: str


class Store(Protocol):
    def list(self, folder: str, on_error: Callable[[OSError], None] | None = None) -> Iterator[StoredFile]:
        """All files under `folder`, at any depth. A subfolder that cannot be read goes to `on_error`."""

    def stat(self, uri: str) -> StoredFile | None:
        """None if there is no such file."""

    def stat_sorted(self, uris: Sequence[str]) -> Iterator[StoredFile | None]:
        """`stat` for many uris in ascending order, with as few requests as can be."""

    def read(self, uri: str) -> bytes:
        """Raises FileNotFoundError if there is no such file."""

    def open_ranged(self, file: StoredFile) -> BinaryIO:
        """A seekable stream that transfers only what is read."""

    def fetch(self, uri: str, on_progress: Callable[[], None]) -> tuple[BinaryIO, StoredFile]:
        """A seekable stream, which the caller closes, and the version that it holds."""

    def changed_since(self, fetched: StoredFile) -> bool:
        """Whether the stream from `fetch` may have shown more than one version."""

    def write(self, files: Mapping[str, bytes], staging: str) -> None:
        """Replace each file atomically and durably, in order. Drafts may be made in the folder `staging`."""

    def delete(self, uris: Sequence[str]) -> None: ...
