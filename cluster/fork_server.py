"""A process that imports what workers need once, and forks one for each socket that it is handed.

Its workers start at once and share the imports' memory. All of them end when the driver does.
`multiprocessing`'s fork server cannot be stopped: it would hold 205 MB throughout a job that turns out to
need Ray, and `time` would count none of its workers' seconds. Each would also rerun the caller's script.
"""

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path

from cluster.actor import WORKER_ENVIRONMENT, WorkerFault, WorkerHost, described

WORKER_NAME = "rehear-worker"
"""What `ps` calls a worker that has loaded."""
_REAPING_S = 2.0


class ForkServer:
    """The driver's side."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        self._orders, theirs = socket.socketpair()
        self._has_workers = False
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *modules],
                env=os.environ | WORKER_ENVIRONMENT | {"PYTHONPATH": path},
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the driver, which first saves what is finished.
            )

    def start_worker(self) -> Connection:
        """It sends its process id, then serves a `WorkerHost`. Raises OSError if the server is gone."""
        own, theirs = socket.socketpair()
        self._has_workers = True
        with own, theirs:
            socket.send_fds(self._orders, [b"."], [theirs.fileno()])
            return Connection(own.detach())

    def close(self) -> None:
        """Ends it with all its workers. If it reaps them first, their processor time counts as the job's."""
        self._orders.close()
        try:
            self._process.wait(_REAPING_S if self._has_workers else 0)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def _serve(orders: socket.socket, modules: Sequence[str]) -> None:
    gc.disable()  # Imports make little garbage, and a collection in a worker would copy every page.
    for module in modules:
        with suppress(Exception):  # A worker that needs it will report the cause.
            import_module(module)
    gc.freeze()
    gc.enable()
    workers = []
    while sockets := socket.recv_fds(orders, 1, 1)[1]:
        if pid := os.fork():
            workers.append(pid)
            os.close(sockets[0])
            continue
        try:
            os.dup2(1, orders.fileno())  # The driver must notice when the server is gone.
            _work(Connection(sockets[0]))
        finally:
            os._exit(0)
    for pid in workers:  # Reaped only now, so an id stays its worker's and shows how that ended.
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _work(driver: Connection) -> None:
    _tell_linux("oom_score_adj", "1000")  # If memory runs out, the driver should be the last to go.
    os.set_inheritable(driver.fileno(), False)
    driver.send(os.getpid())
    host = WorkerHost()
    while True:
        request = driver.recv_bytes()
        try:
            method, *arguments = pickle.loads(request)
            del request
            driver.send(getattr(host, method)(*arguments))
        except Exception as error:
            driver.send(WorkerFault(described(error)))
        else:
            if method == "load":
                _tell_linux("comm", WORKER_NAME)


def _tell_linux(name: str, value: str) -> None:
    with suppress(OSError):
        Path("/proc/self", name).write_text(value)


if __name__ == "__main__":
    _serve(socket.socket(fileno=0), sys.argv[1:])
    os._exit(0)  # Tearing down the imports would keep the driver waiting.
