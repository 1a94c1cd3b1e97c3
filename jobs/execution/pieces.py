"""A long recording that one worker reads for all: its windows wait in a file of the driver's."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, SupportsBytes

from asr.pipeline.cuts import Cut
from jobs.planning.task import Task
from jobs.storage.store import StoredFile

_SPOOLED_BYTES_A_SECOND = 256_000  # Twice what two channels take.


class CutFound(NamedTuple):
    """What a reader sends for each window. `number` counts from 1, and `source` is the version being read."""

    task: Task
    source: StoredFile
    number: int
    cut: Cut


class CutTask(NamedTuple):
    """One window to transcribe. Its task's share is its number, and `bare_cut` lacks the windows."""

    task: Task
    source: StoredFile
    bare_cut: Cut
    windows: dict[int, SupportsBytes]

    @property
    def cost(self) -> float:
        return self.task.cost

    @property
    def cut(self) -> Cut:
        return self.bare_cut._replace(windows={number: bytes(each) for number, each in self.windows.items()})

    def split(self, shares: int) -> list[Self]:
        return [self]


class _File:
    """It has no name, and is gone when nothing refers to it any more."""

    def __init__(self) -> None:
        with tempfile.TemporaryFile(prefix="rehear-windows-") as file:
            self.descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self.descriptor)


@dataclass(frozen=True)
class _Spooled:
    """Bytes in a file. They arrive in another process as the bytes themselves."""

    file: _File
    offset: int
    size: int

    def __bytes__(self) -> bytes:
        return os.pread(self.file.descriptor, self.size, self.offset)

    def __reduce__(self) -> tuple[Callable[[bytes], bytes], tuple[bytes]]:
        return bytes, (bytes(self),)


class Spool:
    """For one recording. It raises `OSError` if there is no room."""

    def __init__(self) -> None:
        self._file = _File()
        self._windows: dict[int, SupportsBytes] = {}

    def piece(self, task: Task, found: CutFound) -> CutTask:
        for number, content in found.cut.windows.items():
            if number not in self._windows:
                with open(self._file.descriptor, "ab", closefd=False) as file:
                    spooled = _Spooled(self._file, file.tell(), len(content))
                    file.write(content)
                self._windows[number] = spooled
        windows = {number: self._windows[number] for number in found.cut.windows}
        return CutTask(task, found.source, found.cut._replace(windows={}), windows)


def longest_spooled_s() -> float:
    """The audio that `TMPDIR` has ample room for. Each share of a longer recording reads it for itself."""
    return shutil.disk_usage(tempfile.gettempdir()).free / _SPOOLED_BYTES_A_SECOND
