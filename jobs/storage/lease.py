"""One holder at a time, and a dead holder blocks nobody."""

import json
import logging
import math
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from jobs.storage import is_s3
from jobs.storage.store import StorageError

log = logging.getLogger(__name__)

LAPSE_S = 30.0
_RENEWALS_PER_LAPSE = 10


class LeaseHeldError(StorageError):
    def __init__(self, subject: str, content: bytes) -> None:
        holder = _parsed(content)
        name = f"{holder.get('holder', 'another job')} (process {holder.get('pid')} on {holder.get('host')})"
        super().__init__(f"{subject} is in use by {name}: wait for it, or stop it")


def hold_lease(uri: str, holder: str, subject: str) -> AbstractContextManager[Callable[[], None]]:
    """Hold the lease at `uri`, which guards `subject`. Gives a check to call before each write."""
    claim = {
        "version": 1,
        "holder": holder,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "pid_space": _pid_space(),
        "claim": uuid.uuid4().hex,
    }
    return _S3Lease(uri, claim, subject) if is_s3(uri) else _file_lock(Path(uri), claim, subject)


@contextmanager
def _file_lock(path: Path, claim: dict[str, Any], subject: str) -> Iterator[Callable[[], None]]:
    """The kernel ends the lock with its process."""
    from filelock import FileLock, Timeout

    def sign(descriptor: int) -> None:
        os.ftruncate(descriptor, 0)
        os.write(descriptor, json.dumps(claim).encode())

    try:
        held = FileLock(path, blocking=False, on_acquired=sign).acquire()
    except Timeout:
        raise LeaseHeldError(subject, path.read_bytes()) from None
    except OSError as error:
        raise StorageError(f"cannot write to {subject}: {error.strerror}") from error
    with held:
        yield lambda: None


class _S3Lease:
    """An object that its holder keeps rewriting. Each side times it by its own clock."""

    def __init__(self, uri: str, claim: dict[str, Any], subject: str) -> None:
        from jobs.storage.s3 import S3Store

        self._store = S3Store()
        self._uri, self._claim, self._subject = uri, claim, subject
        self._version: str | None = None
        self._renewals, self._renewed_at = 0, (-math.inf, -math.inf)
        self._lock = threading.Lock()
        self._released = threading.Event()

    def __enter__(self) -> Callable[[], None]:
        content, seen = self._read(self._uri)
        if seen and not self._is_of_the_dead(content):
            self._outwait(seen)
        with self._turn():
            content, self._version = self._read(self._uri)
            if self._version not in (None, seen):
                raise LeaseHeldError(self._subject, content)
            self._renew()
        threading.Thread(target=self._keep_renewing, name="lease", daemon=True).start()
        return self._confirm

    def __exit__(self, *_: object) -> None:
        self._released.set()
        with self._lock, suppress(StorageError):  # It lapses anyway.
            content, version = self._read(self._uri)
            if version and self._is_ours(content):
                self._store.delete_if(self._uri, version)

    def _outwait(self, seen: str) -> None:
        log.info("%s has a lease. Waiting up to %g s to see if its holder lives.", self._subject, LAPSE_S)
        deadline = time.monotonic() + LAPSE_S
        while time.monotonic() < deadline and self._read(self._uri)[1] == seen:
            time.sleep(LAPSE_S / _RENEWALS_PER_LAPSE / 4)

    @contextmanager
    def _turn(self) -> Iterator[None]:
        """Lets one claimant in at a time, also where the store ignores the conditions of writes.

        Each puts a ticket and then lists them all, so of any two at least one sees the other's, and yields.
        """
        folder, first_seen = f"{self._uri}.tickets", dict[str, float]()
        while True:
            own = f"{folder}/{uuid.uuid4().hex}"
            try:
                self._store.write({own: json.dumps(self._claim).encode()}, "")
                if not (rivals := [file.uri for file in self._store.list(folder) if file.uri != own]):
                    yield
                    return
            finally:
                with suppress(StorageError):  # It lapses anyway.
                    self._store.delete([own])
            now = time.monotonic()
            for rival in rivals:
                if now - first_seen.setdefault(rival, now) > LAPSE_S or self._is_of_the_dead(
                    self._read(rival)[0]
                ):
                    self._store.delete([rival])
            time.sleep(random.uniform(0, LAPSE_S / _RENEWALS_PER_LAPSE / 4))

    def _keep_renewing(self) -> None:
        while not self._released.wait(LAPSE_S / _RENEWALS_PER_LAPSE):
            with self._lock, suppress(Exception):  # `_confirm` raises it if it lasts.
                if not self._released.is_set():
                    self._renew()

    def _confirm(self) -> None:
        with self._lock:
            if any(now - then > LAPSE_S / 3 for now, then in zip(_clocks(), self._renewed_at, strict=True)):
                self._renew()

    def _renew(self) -> None:
        started = _clocks()
        if self._renewals:
            self._read_own()
        self._renewals += 1
        content = json.dumps(self._claim | {"renewals": self._renewals}).encode()
        self._store.write_if(self._uri, content, self._version)
        self._read_own()
        self._renewed_at = started

    def _read_own(self) -> None:
        content, version = self._read(self._uri)
        if not self._is_ours(content):
            self._renewed_at = (-math.inf, -math.inf)  # So that the very next write is refused.
            raise LeaseHeldError(self._subject, content)
        self._version = version

    def _is_ours(self, content: bytes) -> bool:
        return _parsed(content).get("claim") == self._claim["claim"]

    def _is_of_the_dead(self, content: bytes) -> bool:
        holder = _parsed(content)
        return holder.get("pid_space") == self._claim["pid_space"] and not _is_running(holder["pid"])

    def _read(self, uri: str) -> tuple[bytes, str | None]:
        try:
            return self._store.read_versioned(uri)
        except FileNotFoundError:
            return b"", None


def _clocks() -> tuple[float, float]:
    """The wall clock can be set back, and the monotonic one stands still during a suspend."""
    return time.time(), time.monotonic()


def _parsed(content: bytes) -> dict[str, Any]:
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError):
        return {}


def _pid_space() -> str:
    """Equal for two processes only if a process id means the same to both."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + os.readlink("/proc/self/ns/pid")
    except OSError:
        return f"{socket.gethostname()} {psutil.boot_time()}"


def _is_running(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
