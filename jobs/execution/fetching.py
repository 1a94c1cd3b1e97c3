"""Opens a shard's recordings, each while the one before it is being decoded."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import BinaryIO

from jobs.storage import is_s3, store_for
from jobs.storage.excerpts import file_of
from jobs.storage.store import StoredFile

# Short recordings decode faster than a request returns, so several are fetched ahead.
_AHEAD = 4
_AHEAD_BYTES = 64 << 20


class Prefetcher:
    def __init__(self, files: Sequence[tuple[str, int]], on_progress: Callable[[], None]) -> None:
        """`files` are uris and their sizes, in the order in which they will be opened."""
        self.fetched: dict[int, StoredFile] = {}
        self.waited_s = 0.0
        self._files = files
        self._on_progress = on_progress
        self._downloads: dict[int, Future[tuple[BinaryIO, StoredFile]]] = {}
        self._executor = ThreadPoolExecutor(_AHEAD)

    @contextmanager
    def open(self, index: int) -> Iterator[BinaryIO]:
        started = time.perf_counter()
        self._fetch_ahead(index)
        download = self._downloads.pop(index, None)
        stream, self.fetched[index] = download.result() if download else self._fetch(index)
        self.waited_s += time.perf_counter() - started
        with stream:
            yield stream

    def close(self) -> None:
        self._executor.shutdown(cancel_futures=True)
        for download in self._downloads.values():
            if not download.cancelled() and download.exception() is None:
                download.result()[0].close()

    def _fetch_ahead(self, current: int) -> None:
        ahead_bytes = 0
        for index in range(current + 1, min(current + 1 + _AHEAD, len(self._files))):
            uri, size = self._files[index]
            if is_s3(uri) and file_of(uri) == uri and index not in {*self._downloads, *self.fetched}:
                store = store_for(uri)  # Not in the thread: the first call makes the client.
                self._downloads[index] = self._executor.submit(store.fetch, uri, self._on_progress)
            if (ahead_bytes := ahead_bytes + size) > _AHEAD_BYTES:
                break

    def _fetch(self, index: int) -> tuple[BinaryIO, StoredFile]:
        uri = self._files[index][0]
        store, whole = store_for(uri), file_of(uri)
        # A manifest may cut a long file into a thousand parts, and each must not fetch it all.
        if whole != uri and is_s3(uri) and (file := store.stat(whole)):
            return store.open_ranged(file), file
        return store.fetch(whole, self._on_progress)
