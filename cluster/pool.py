"""Keeps actors busy with a scheduler's shards, and replaces those that die, hang or outgrow their memory."""

import logging
import math
import queue
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol

from cluster import metrics
from cluster.actor import WORKER_ENVIRONMENT, MakeWorker, Report
from cluster.fleet import Actor, Fleet
from cluster.runtime import ClusterError, ray_session
from cluster.scheduler import ItemT, Scheduler, Shard
from cluster.sizing import Device, choose_shape

log = logging.getLogger(__name__)

_TICK_S = 0.5
_SURVEY_S = 3.0
_POLLS_PER_SECOND = 50  # In a large pool each poll waits longer, which keeps the driver's load level.
_RECYCLED_AT = 3  # Times the memory that a worker should need.
_LOAD_FAILURES = 3
_GIVEN_UP_WITHOUT_SUCCESS = 20


class Observer(Protocol):
    """Called in the thread of `Pool.run`. While it blocks no shard is handed out, which is back-pressure."""

    def finished(self, items: list[Any], packed: Any) -> None: ...

    def progressed(self, cost: float) -> None: ...

    def gave_up(self, item: Any, cause: str) -> None: ...


class Limits(NamedTuple):
    workers: int | None = None
    stall_s: float = 900.0
    memory_bytes: float = math.inf


@dataclass(eq=False)
class _Member(Generic[ItemT]):
    actor: Actor
    shard: Shard[ItemT] | None = None
    answer_due: float = math.inf


class Pool(Generic[ItemT]):
    def __init__(self, fleet: Fleet, limits: Limits) -> None:
        self._fleet = fleet
        self._limits = limits
        self._loading: set[_Member[ItemT]] = set()
        self._working: set[_Member[ItemT]] = set()
        self._answers: queue.SimpleQueue[tuple[_Member[ItemT], Future[Any]]] = queue.SimpleQueue()
        self._slots, self._survey_due = fleet.slots(), time.monotonic() + _SURVEY_S
        self._load_failures = self._given_up = 0
        self._has_succeeded = False

    def __enter__(self) -> "Pool[ItemT]":
        return self

    def __exit__(self, *_: object) -> None:
        for member in self._loading | self._working:
            self._dismiss(member)

    def warm_up(self, count: int) -> None:
        """Have up to `count` actors load while the work is not yet known."""
        self._launch(min(count, self._slots, self._limits.workers or count) - len(self._loading))

    def run(self, scheduler: Scheduler[ItemT], observer: Observer, deadline: float = math.inf) -> None:
        """Return when all items are finished or given up, or when `time.monotonic()` reaches `deadline`."""
        self._scheduler, self._listener = scheduler, observer
        if not self._slots and self._fleet.can_grow:
            log.warning("No node has room for a worker yet. Waiting for one to join.")
        tick_due = 0.0
        while (self._working or scheduler.useful_workers()) and time.monotonic() < deadline:
            if time.monotonic() >= tick_due:
                self._tick()
                tick_due = time.monotonic() + _TICK_S
            try:
                member, answer = self._answers.get(timeout=_TICK_S)
            except queue.Empty:
                continue
            if member in self._loading:
                self._on_loaded(member, answer)
            elif member in self._working:
                self._on_report(member, answer)
        metrics.SHARDS.labels("queued").set(0)

    def _tick(self) -> None:
        now = time.monotonic()
        for member in [member for member in self._working if now > member.answer_due]:
            self._on_lost(member, f"it stopped answering for {self._limits.stall_s:g} s")
        if now >= self._survey_due:
            self._slots, self._survey_due = self._fleet.slots(), now + _SURVEY_S
        if not (self._slots or self._fleet.can_grow):
            raise ClusterError("the Ray of this job has stopped, perhaps for lack of memory")
        self._grow()
        metrics.SHARDS.labels("queued").set(self._scheduler.queued_shards())

    def _grow(self) -> None:
        # Actors that do not fit wait in Ray's queue, which is what makes an autoscaler add nodes.
        spare = max(1, self._slots // 2) if self._fleet.can_grow else 0
        room = min(self._slots + spare, self._limits.workers or math.inf) - len(self._working)
        self._launch(int(min(room, self._scheduler.useful_workers())) - len(self._loading))

    def _launch(self, count: int) -> None:
        for _ in range(count):
            member: _Member[ItemT] = _Member(self._fleet.launch())
            self._loading.add(member)
            self._await(member, member.actor.load())

    def _await(self, member: _Member[ItemT], answer: Future[Any]) -> None:
        def arrive(_: Future[Any]) -> None:
            member.answer_due = math.inf  # Now, or a slow observer would get the actor blamed.
            self._answers.put((member, answer))

        answer.add_done_callback(arrive)

    def _on_loaded(self, member: _Member[ItemT], answer: Future[Any]) -> None:
        if (error := answer.exception()) is None:
            self._load_failures = 0
            self._loading.remove(member)
            self._working.add(member)
            self._count_workers()
            self._assign(member)
            return
        self._load_failures += not self._fleet.can_grow or member.actor.node_is_alive()
        self._dismiss(member)
        if self._load_failures >= _LOAD_FAILURES and not self._working:
            raise ClusterError(f"the workers cannot start: {_cause(error)}") from error
        log.warning("A worker could not start: %s", _cause(error))
        metrics.ACTOR_RESTARTS.inc()

    def _assign(self, member: _Member[ItemT]) -> None:
        # Where nodes may join, some work is always left for a newcomer.
        expected = min(self._slots + self._fleet.can_grow, len(self._working) + len(self._loading))
        member.shard = self._scheduler.take(max(expected, len(self._working)), self._running_cost)
        if member.shard is None:
            self._dismiss(member)
        else:
            self._poll(member, member.shard.items)

    def _running_cost(self) -> float:
        return sum(member.shard.cost_left for member in self._working if member.shard)

    def _poll(self, member: _Member[ItemT], items: list[ItemT] | None) -> None:
        wait_s = max(_TICK_S, len(self._working) / _POLLS_PER_SECOND)
        member.answer_due = time.monotonic() + wait_s + self._limits.stall_s
        self._await(member, member.actor.poll(items, wait_s))

    def _on_report(self, member: _Member[ItemT], answer: Future[Report]) -> None:
        if (error := answer.exception()) is not None:
            self._on_lost(member, _cause(error))
            return
        report, shard = answer.result(), member.shard
        assert shard is not None
        finished, shard.items = shard.items[: report.finished], shard.items[report.finished :]
        shard.progress += report.progress
        if not shard.items:
            metrics.SHARDS.labels("done").inc()
        if report.error:
            self._on_lost(member, report.error)
        elif report.silent_s > self._limits.stall_s:
            self._on_lost(member, f"it made no progress for {self._limits.stall_s:g} s")
        elif shard.items:
            self._poll(member, None)
        elif report.memory_bytes > self._limits.memory_bytes:
            self._on_lost(member, f"it had grown to {report.memory_bytes >> 20} MB")
        else:
            self._assign(member)
        if report.progress:
            self._listener.progressed(report.progress)
        if finished:
            self._has_succeeded = True
            self._listener.finished(finished, report.packed)

    def _on_lost(self, member: _Member[ItemT], cause: str) -> None:
        is_suspect = member.actor.node_is_alive()
        self._dismiss(member)
        metrics.ACTOR_RESTARTS.inc()
        log.warning("Replacing a worker: %s.", cause if is_suspect else "its node has left")
        if member.shard is None or not member.shard.items:
            return
        metrics.SHARDS.labels("failed").inc()
        for item in self._scheduler.retry(member.shard, is_suspect=is_suspect):
            self._listener.gave_up(item, cause)
            self._given_up += 1
        if self._given_up >= _GIVEN_UP_WITHOUT_SUCCESS and not self._has_succeeded:
            raise ClusterError(f"every input brings its worker down, so the fault is not theirs: {cause}")

    def _dismiss(self, member: _Member[ItemT]) -> None:
        self._loading.discard(member)
        self._working.discard(member)
        self._count_workers()
        member.actor.kill()

    def _count_workers(self) -> None:
        metrics.WORKERS.set(len(self._working))
        metrics.SHARDS.labels("running").set(len(self._working))


@contextmanager
def open_pool(
    make_worker: MakeWorker,
    *,
    memory_bytes: int,
    address: str | None = None,
    workers: int | None = None,
    device: Device = "auto",
    stall_s: float = Limits().stall_s,
    environment: Mapping[str, str] | None = None,
) -> Iterator[Pool[Any]]:
    """A pool on the cluster at `address`, or on a private Ray. A worker needs `memory_bytes`."""
    can_grow = bool(address)
    with ray_session(address, cpus=workers, environment={**WORKER_ENVIRONMENT, **(environment or {})}):
        from cluster.ray_fleet import RayFleet, live_nodes  # A job with nothing to do never imports Ray.

        shape = choose_shape(live_nodes(), memory_bytes, device, can_grow=can_grow)
        limits = Limits(workers, stall_s, _RECYCLED_AT * memory_bytes)
        with Pool[Any](RayFleet(make_worker, shape, can_grow=can_grow), limits) as pool:
            yield pool


def _cause(error: BaseException) -> str:
    """Ray's own texts run to many lines of ids and advice."""
    if raised := getattr(error, "cause", None):
        return f"{type(raised).__name__}: {raised}"
    if getattr(error, "actor_init_failed", False):
        return f"is Rehear installed on every node? {str(error).strip().splitlines()[-1]}"
    return "it ran out of memory" if "OutOfMemory" in type(error).__name__ else "its process died"
