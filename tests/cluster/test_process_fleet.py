"""Plain processes keep the promises of Ray's actors."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from cluster import process_fleet
from cluster.pool import Limits, Pool
from cluster.runtime import ClusterError
from jobs.cli.head_start import WORKER_MODULES
from tests.support.processes import ROOT, actors, descendants, is_gone, running, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems always use Ray")

WORKERS = """
import os, signal, time
from cluster.scheduler import Scheduler, ShardCosts
from jobs.planning.task import Task

class Worker:
    def __init__(self, shape):
        self.pack = list

    def run(self, items, beat):
        for task in items:
            if task.uri == "orphan" and not os.path.exists(mark := f"{__file__}.mark"):
                os.mkdir(mark)
                os.kill(os.getppid(), signal.SIGKILL)
                os.kill(os.getpid(), signal.SIGSTOP)
            if task.uri in ("SIGKILL", "SIGSTOP", "SIGTERM"):
                os.kill(os.getpid(), signal.Signals[task.uri])
            yield os.environ["MALLOC_ARENA_MAX"]

def broken(shape):
    raise ValueError("no weights")

class Log(dict):
    def finished(self, items, packed):
        self.update(zip((task.uri for task in items), packed))

    def progressed(self, cost):
        pass

    def gave_up(self, item, cause, is_blameless):
        self[item.uri] = cause

def run(pool, *orders):
    pool.run(Scheduler([Task(order, "new", 60) for order in orders], 60, ShardCosts(60, 60)), log := Log())
    return log
"""


@pytest.fixture
def workers(tmp_path, monkeypatch):
    """A module that is quick to import, in a folder that only this process knows."""
    (tmp_path / "plain_workers.py").write_text(WORKERS)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("plain_workers")
    del sys.modules["plain_workers"]


def run(workers, make_worker, *orders):
    before = set(psutil.Process().children(recursive=True))
    fleet = process_fleet.ProcessFleet(make_worker, 1 << 20, workers=2)
    try:
        with Pool(fleet, Limits(stall_s=2)) as pool:
            return workers.run(pool, *orders)
    finally:
        started = set(psutil.Process().children(recursive=True)) - before
        fleet.close()
        wait_until(lambda: all(map(is_gone, started)))


def test_a_worker_that_dies_or_freezes_costs_only_its_item(workers):
    assert run(workers, workers.Worker, "SIGSTOP", "a", "SIGKILL", "b", "SIGTERM") == {
        "SIGSTOP": "it stopped answering for 2 s",
        "SIGKILL": "its process died of SIGKILL, most likely for lack of memory",
        "SIGTERM": "its process died of SIGTERM",
        "a": "1",
        "b": "1",
    }


def test_a_lost_fork_server_is_replaced(workers):
    assert run(workers, workers.Worker, "orphan") == {"orphan": "1"}


def test_a_failure_to_load_names_its_cause(workers):
    with pytest.raises(ClusterError, match="cannot start: ValueError: no weights"):
        run(workers, workers.broken, "a")


def test_a_frozen_worker_ends_with_its_driver_and_nothing_comes_from_the_current_folder(workers, tmp_path):
    (current := tmp_path / "current").mkdir()
    (current / "psutil.py").write_text("raise SystemExit(9)")
    script = """import sys, plain_workers, cluster.pool
with cluster.pool.open_pool(plain_workers.Worker, memory_bytes=1, device="cpu", is_brief=True) as pool:
    print("ray" in sys.modules, flush=True)
    plain_workers.run(pool, "SIGSTOP")"""
    environment = os.environ | {"PYTHONPATH": f"{ROOT}:{tmp_path}"}
    with running([sys.executable, "-P", "-c", script], env=environment, cwd=current) as driver:
        assert driver.stdout.readline() == "False\n"
        wait_until(lambda: [each for each in actors(driver) if each.status() == psutil.STATUS_STOPPED])
        orphans = descendants(driver)
        driver.send_signal(signal.SIGKILL)
    wait_until(lambda: all(map(is_gone, orphans)))


def test_what_is_imported_ahead_exists_and_starts_no_thread_of_python():
    script = f"import threading, {', '.join(WORKER_MODULES)}; print(threading.active_count())"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "1\n"


def test_a_cluster_or_a_gpu_needs_ray(monkeypatch):
    monkeypatch.setattr(process_fleet, "may_have_gpu", lambda: True)
    cases = [(None, "cpu"), (None, "auto"), (None, "cuda"), ("head:6379", "cpu")]
    assert [process_fleet.is_possible(*case) for case in cases] == [True, False, False, False]
