"""The real pool and worker host on threads, for tests that are not about Ray."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

from cluster.actor import WorkerHost
from cluster.pool import Limits, Pool
from cluster.sizing import ActorShape


class ThreadActor:
    def __init__(self, make_worker):
        self._host, self._make_worker, self._executor = WorkerHost(), make_worker, ThreadPoolExecutor(1)

    def load(self):
        return self._executor.submit(self._host.load, self._make_worker, ActorShape("cpu", 1, 0))

    def poll(self, shard, wait_s):
        return self._executor.submit(self._host.poll, shard, wait_s)

    def has_started(self):
        return True

    def node_is_alive(self):
        return True

    def kill(self):
        self._executor.shutdown(wait=False)


class ThreadFleet:
    can_grow = False
    shape = ActorShape("cpu", 1, 1 << 30)

    def __init__(self, make_worker, slots):
        self.launched = 0
        self._make_worker, self._slots = make_worker, slots

    def slots(self):
        return self._slots

    def launch(self):
        self.launched += 1
        return ThreadActor(self._make_worker)


@contextmanager
def open_thread_pool(make_worker, *, workers=None, stall_s=900, **_):
    fleet = ThreadFleet(make_worker, workers or 2)
    with patch.dict("os.environ"), Pool(fleet, Limits(workers, stall_s, load_s=max(stall_s, 30))) as pool:
        yield pool
