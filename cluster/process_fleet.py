"""A fleet of plain processes on this machine, for a job that would take less time with them than with Ray."""

import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from cluster.actor import MakeWorker, Report, WorkerFault
from cluster.fleet import Actor
from cluster.fork_server import ForkServer
from cluster.machine import may_have_gpu, usable_cpus, usable_memory
from cluster.sizing import ActorShape, Device, choose_shape

_standing_by: list[ForkServer] = []


def is_possible(address: str | None, device: Device) -> bool:
    """Clusters and GPUs are Ray's business, and so is a process that has a Ray already."""
    wants_ray = address or os.environ.get("REHEAR_ALWAYS_RAY") == "1"
    has_ray = "ray" in sys.modules and sys.modules["ray"].is_initialized()
    is_on_cpu = device == "cpu" or (device == "auto" and not may_have_gpu())
    return sys.platform == "linux" and is_on_cpu and not (wants_ray or has_ray)


@contextmanager
def standing_by(modules: Sequence[str]) -> Iterator[None]:
    """Has `modules` imported meanwhile, for the first fleet that is opened inside."""
    _standing_by.append(ForkServer(modules))
    try:
        yield
    finally:
        stand_down()


def stand_down() -> None:
    while _standing_by:
        _standing_by.pop().close()


class ProcessFleet:
    can_grow = False

    def __init__(
        self,
        make_worker: MakeWorker,
        memory_bytes: int,
        workers: int | None,
        useful_workers: int = sys.maxsize,
    ) -> None:
        machine = [{"CPU": workers or usable_cpus(), "memory": usable_memory()}]
        self._make_worker = make_worker
        shape = choose_shape(machine, memory_bytes, "cpu", can_grow=False)
        self.shape = shape.with_spare_cores(machine, useful_workers)
        self._slots = self.shape.slots(machine)
        self._server = _standing_by.pop() if _standing_by else ForkServer()

    def slots(self) -> int:
        return self._slots

    def launch(self) -> Actor:
        try:
            connection = self._server.start_worker()
        except OSError:
            self._server.close()
            self._server = ForkServer()
            connection = self._server.start_worker()
        return _ProcessActor(connection, self._make_worker, self.shape)

    def close(self) -> None:
        self._server.close()


class _ProcessActor(Actor):
    def __init__(self, connection: Connection, make_worker: MakeWorker, shape: ActorShape) -> None:
        import psutil

        self._connection, self._calls = connection, ThreadPoolExecutor(1)
        self._process = self._calls.submit(lambda: psutil.Process(connection.recv()))
        self._loaded = self._calls.submit(self._call, "load", make_worker, shape)

    def load(self) -> Future[Any]:
        return self._loaded

    def poll(self, shard: Sequence[Any] | None, wait_s: float) -> Future[Report]:
        return self._calls.submit(self._call, "poll", shard, wait_s)

    def kill(self) -> None:
        def kill_process(process: Future[Any]) -> None:
            with suppress(Exception):  # It is gone, or never came.
                process.result().kill()

        self._process.add_done_callback(kill_process)
        self._calls.submit(self._connection.close)
        self._calls.shutdown(wait=False)

    def _call(self, *request: Any) -> Any:
        try:
            self._connection.send(request)
            answer = self._connection.recv()
        except (OSError, EOFError):
            answer = WorkerFault(self._cause_of_death())
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _cause_of_death(self) -> str:
        with suppress(Exception):  # Until a process is reaped, this file ends with its wait status.
            status = int(Path(f"/proc/{self._process.result().pid}/stat").read_text().split()[-1])
            name = signal.Signals(os.WTERMSIG(status)).name
            return f"its process died of {name}" + ", most likely for lack of memory" * (name == "SIGKILL")
        return "its process died"
