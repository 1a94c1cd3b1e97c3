"""What runs in each actor: a worker in a thread, and polls that collect what it has finished."""

import logging
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple, Protocol

from cluster.sizing import ActorShape

_RELAYED_LOGGER = "notices"  # A worker's own output reaches nobody.


class WorkerFault(Exception):
    """A worker has found that it is broken, and that its items are not to blame."""


def described(error: BaseException) -> str:
    return str(error) if isinstance(error, WorkerFault) else f"{type(error).__name__}: {error}"


class Interim(NamedTuple):
    """A result on the way, which finishes no item."""

    result: Any


class Worker(Protocol):
    """Made once in each actor, which is where it loads its models."""

    def run(self, items: Sequence[Any], beat: Callable[[float], None]) -> Iterator[Any]:
        """One result an item, in order, and any `Interim` ones.

        `beat` shows life, with the cost worked off since the last one.
        """

    def pack(self, results: list[Any]) -> Any:
        """Several results as they travel to the driver. It is called while `run` goes on in its thread."""


MakeWorker = Callable[[ActorShape], Worker]


class Report(NamedTuple):
    """What happened since the last poll. `error` is set if the worker raised, which ends its shard."""

    finished: int
    packed: Any
    progress: float
    silent_s: float
    memory_bytes: int
    error: str | None = None
    is_blameless: bool = False
    notices: Sequence[str] = ()
    """What it has logged for the user."""


class WorkerHost:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._results: list[Any] = []
        self._finished, self._progress = 0, 0.0
        self._last_beat = time.monotonic()
        self._error: str | None = None
        self._is_blameless = False
        self._notices = BufferingHandler(sys.maxsize)

    def load(self, make_worker: MakeWorker, shape: ActorShape) -> None:
        import psutil
        from threadpoolctl import threadpool_limits

        os.environ.update(thread_environment(shape.threads))
        try:
            self._worker = make_worker(shape)
        except Exception as error:
            raise WorkerFault(described(error)) from error
        logging.getLogger(_RELAYED_LOGGER).handlers = [self._notices]
        logging.getLogger(_RELAYED_LOGGER).setLevel(logging.INFO)
        self._process = psutil.Process()
        threadpool_limits(shape.threads)  # For libraries that were loaded before the environment was set.

    def poll(self, shard: Sequence[Any] | None, wait_s: float) -> Report:
        """Start `shard` if one is given, and report when it ends or after `wait_s`."""
        if shard is not None:
            self._beat(0)
            self._thread = threading.Thread(target=self._work, args=(shard,), daemon=True)
            self._thread.start()
        self._thread.join(wait_s)
        with self._lock:
            results, self._results = self._results, []
            finished, progress, self._finished, self._progress = self._finished, self._progress, 0, 0.0
            silent_s, error = time.monotonic() - self._last_beat, self._error
        packed = self._worker.pack(results) if results else None
        memory_bytes = self._process.memory_info().rss
        records = self._notices.buffer
        notices = [records.pop(0).getMessage() for _ in range(len(records))]
        return Report(finished, packed, progress, silent_s, memory_bytes, error, self._is_blameless, notices)

    def _work(self, shard: Sequence[Any]) -> None:
        try:
            for _, result in zip(shard, self._final_results(shard), strict=True):
                self._keep(result, finishes=True)
        except BaseException as error:
            traceback.print_exc()
            self._is_blameless, self._error = isinstance(error, WorkerFault), described(error)

    def _final_results(self, shard: Sequence[Any]) -> Iterator[Any]:
        for result in self._worker.run(shard, self._beat):
            if isinstance(result, Interim):
                self._keep(result.result, finishes=False)
            else:
                yield result

    def _keep(self, result: Any, *, finishes: bool) -> None:
        with self._lock:
            self._results.append(result)
            self._finished += finishes
            self._last_beat = time.monotonic()

    def _beat(self, progress: float) -> None:
        with self._lock:
            self._progress += progress
            self._last_beat = time.monotonic()


def thread_environment(threads: int) -> dict[str, str]:
    runtimes = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
    return {f"{runtime}_NUM_THREADS": str(threads) for runtime in runtimes}


# glibc hands large freed blocks back to the kernel, which must zero them again for the next batch.
# One arena with high thresholds keeps them in the process.
WORKER_ENVIRONMENT = thread_environment(1) | {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(1 << 30),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
}
