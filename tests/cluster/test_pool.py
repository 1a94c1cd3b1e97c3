import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from cluster import metrics
from cluster.actor import WorkerFault
from cluster.pool import Limits, Pool, open_pool
from cluster.runtime import ClusterError, ray_session
from cluster.scheduler import Scheduler, ShardCosts
from cluster.sizing import choose_shape
from jobs.cli.progress import describe
from jobs.execution.tally import Tally
from jobs.planning.task import Task
from tests.support.processes import free_port, wait_until
from tests.support.thread_fleet import ThreadActor, ThreadFleet


class Obedient:
    """Does what a task's uri says."""

    def __init__(self, shape):
        self.pack = list

    def run(self, items, beat):
        for task in items:
            order, _, argument = task.uri.partition(" ")
            if order == "raise":
                raise ValueError("bad luck")
            if order == "freeze" and not os.path.exists(argument):
                os.mkdir(argument)
                os.kill(os.getpid(), signal.SIGSTOP)
            for _ in range(int(argument) if order in ("silent", "slow") else 0):
                time.sleep(0.1)
                if order == "slow":
                    beat(0)
            yield os.getpid(), os.environ.get("MALLOC_ARENA_MAX"), os.environ["OMP_NUM_THREADS"]


class Log:
    def __init__(self):
        self.results, self.given_up = [], {}

    def finished(self, items, packed):
        self.results += zip((task.uri for task in items), packed, strict=True)

    def progressed(self, cost):
        pass

    def gave_up(self, item, cause, is_blameless):
        self.given_up[item.uri] = cause


def run(pool, orders, cost=1, **options):
    log = Log()
    tasks = [Task(order, "new", cost) for order in orders]
    pool.run(Scheduler(tasks, cost * len(tasks), ShardCosts(60, 60)), log, **options)
    return log


def test_an_item_that_raises_fails_alone():
    orders = ["a", "b", "raise", "c", "d"]
    log = run(Pool(ThreadFleet(Obedient, 2), Limits()), orders)
    assert sorted(uri for uri, _ in log.results) == ["a", "b", "c", "d"]
    assert log.given_up == {"raise": "ValueError: bad luck"}


def test_silence_is_a_hang_and_slowness_is_not():
    log = run(Pool(ThreadFleet(Obedient, 2), Limits(stall_s=0.9)), ["silent 40", "slow 20"], cost=60)
    assert [uri for uri, _ in log.results] == ["slow 20"]
    assert log.given_up == {"silent 40": "it made no progress for 0.9 s"}


@pytest.mark.parametrize(("items", "limit", "actors"), [(10, None, 1), (6000, None, 8), (6000, 3, 3)])
def test_no_more_actors_than_work_slots_or_the_limit(items, limit, actors):
    fleet = ThreadFleet(Obedient, 8)
    assert len(run(Pool(fleet, Limits(limit)), ["a"] * items).results) == items
    assert fleet.launched == actors


def test_an_actor_that_outgrows_its_memory_is_replaced_between_shards():
    fleet = ThreadFleet(Obedient, 1)
    log = run(Pool(fleet, Limits(memory_bytes=1)), "abc", cost=60)
    assert ([uri for uri, _ in log.results], fleet.launched) == (["a", "b", "c"], 3)


def test_a_deadline_ends_the_run_with_what_is_finished():
    log = run(Pool(ThreadFleet(Obedient, 1), Limits()), ["a", "slow 100"], deadline=time.monotonic() + 2)
    assert [uri for uri, _ in log.results] == ["a"]


def test_workers_that_cannot_load_stop_the_run():
    def fail(shape):
        raise OSError("no model")

    with pytest.raises(ClusterError, match="cannot start: OSError: no model"):
        run(Pool(ThreadFleet(fail, 2), Limits()), "a")


def test_loading_has_a_time_limit():
    with pytest.raises(ClusterError, match=r"cannot start: loading took over 0\.1 s"):
        run(Pool(ThreadFleet(lambda shape: time.sleep(3), 3), Limits(load_s=0.1)), "abc", cost=60)


def test_the_time_that_an_actor_waits_for_a_node_is_not_loading(monkeypatch):
    monkeypatch.setattr(ThreadFleet, "can_grow", True)
    monkeypatch.setattr(ThreadActor, "has_started", lambda _: False)
    fleet = ThreadFleet(lambda shape: time.sleep(1.5) or Obedient(shape), 1)
    assert (len(run(Pool(fleet, Limits(load_s=0.1)), "a").results), fleet.launched) == (1, 1)


@pytest.mark.parametrize(
    ("slots", "has_started", "awaited"),
    [
        (0, False, "a node with a core and 1.0 GB to join"),
        (2, False, "other jobs to free a core and 1.0 GB"),
        (2, True, "a worker to load its models"),
    ],
)
def test_a_job_without_a_worker_says_what_it_waits_for(monkeypatch, slots, has_started, awaited):
    monkeypatch.setattr(ThreadFleet, "can_grow", True)
    monkeypatch.setattr(ThreadActor, "has_started", lambda _: has_started)
    tally, line = Tally("job", planned=1), f"0/1 recordings, waiting for {awaited}"

    def load_once_it_is_said(shape):
        wait_until(lambda: describe(tally, 0) == line, limit_s=10)
        return Obedient(shape)

    with Pool(ThreadFleet(load_once_it_is_said, slots), Limits()) as pool:
        assert len(run(pool, "a").results) == 1
    assert "waiting" not in describe(tally, 0)


def test_a_gpu_that_does_not_work_is_left_for_all_cores(caplog):
    def fail(shape):
        raise WorkerFault("no driver")

    gpus, cores = ThreadFleet(fail, 2), ThreadFleet(Obedient, 8)
    assert len(run(Pool(gpus, Limits(), cores), ["a"] * 600).results) == 600
    assert cores.launched == 8
    assert caplog.messages == ["Using the CPU, since a worker could not start on the GPU: no driver"]


def test_a_private_ray_is_on_loopback_and_replaces_a_frozen_actor(tmp_path):
    from ray import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    before = set(psutil.Process().children(recursive=True))
    restarts = metrics.REGISTRY.get_sample_value("rehear_actor_restarts_total")
    with open_pool(Obedient, memory_bytes=200 << 20, workers=1, stall_s=2) as pool:
        started = set(psutil.Process().children(recursive=True)) - before
        sockets = [c for process in started for c in process.net_connections() if c.status == "LISTEN"]
        assert {each.laddr.ip.removeprefix("::ffff:") for each in sockets} == {"127.0.0.1"}
        log = run(pool, [f"freeze {tmp_path / 'frozen'}", "a"])
    assert [result[1:] for _, result in log.results] == [("1", "1")] * 2
    assert metrics.REGISTRY.get_sample_value("rehear_actor_restarts_total") == restarts + 1
    assert not psutil.wait_procs(started, 20)[1]


def test_a_worker_on_ray_takes_its_nodes_spare_cores_and_a_fault_names_the_node():
    from ray import cloudpickle

    from cluster.ray_fleet import RayFleet, live_nodes

    def lacking(shape):
        raise FileNotFoundError("/models/mine")

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with ray_session(cpus=4):
        shape = choose_shape([], int(0.4 * live_nodes()[0]["memory"]), "cpu", can_grow=True)
        with Pool(RayFleet(Obedient, shape, can_grow=True), Limits()) as pool:
            assert (shape.threads, run(pool, "a").results[0][1][2]) == (1, "2")
        with pytest.raises(ClusterError, match=rf"/models/mine, on {socket.gethostname()} \(127.0.0.1\)"):
            run(Pool(RayFleet(lacking, shape, can_grow=True), Limits()), "a")


def test_one_process_starts_two_private_rays_and_leaves_no_token(tmp_path):
    script = "from cluster.runtime import ray_session\nfor n in 1, 2:\n    with ray_session(cpus=1): print(n)"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_AUTH")}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], env=environment | {"HOME": str(tmp_path)}, text=True
    )
    assert printed.split() == ["1", "2"]
    assert not (tmp_path / ".ray" / "auth_token").exists()


def test_a_cluster_that_is_not_there_is_reported_at_once():
    with pytest.raises(ClusterError, match="cannot reach"), ray_session(f"127.0.0.1:{free_port()}"):
        pass
