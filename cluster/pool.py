"""Keeps actors busy with a scheduler's shards, and replaces those that die, hang or outgrow their memory."""

import logging
import math
import queue
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol

from cluster import metrics, process_fleet
from cluster.actor import WORKER_ENVIRONMENT, MakeWorker, Report, WorkerFault, described
from cluster.batcher import Device as CardDevice
from cluster.fleet import Actor, Cards, Fleet
from cluster.runtime import ClusterError, ray_session
from cluster.scheduler import ItemT, Scheduler, Shard
from cluster.sizing import Device, choose_shape

log = logging.getLogger(__name__)

_TICK_S = 0.5
_AWAITED_POLL_S = 0.1  # For a shard whose pieces other workers are waiting for.
_SURVEY_S = 3.0
_POLLS_PER_SECOND = 50  # In a large pool each poll waits longer, which keeps the driver's load level.
_RECYCLED_AT = 3  # Times the memory that a worker should need.
_LOAD_FAILURES = 3
_SHORTEST_LOAD_LIMIT_S = 120.0  # A first start compiles kernels and converts weights.


class Observer(Protocol):
    """Called in the thread of `Pool.run`. While it blocks no shard is handed out, which is back-pressure."""

    def finished(self, items: list[Any], packed: Any) -> None:
        """`items` may be none, if `packed` holds only interim results."""

    def progressed(self, cost: float) -> None:
        """Negative when a lost worker's progress is taken back."""

    def gave_up(self, item: Any, cause: str, is_blameless: bool) -> None:
        """`is_blameless` if its last worker ended with a `WorkerFault`."""


class Limits(NamedTuple):
    workers: int | None = None
    stall_s: float = 900.0
    memory_bytes: float = math.inf
    load_s: float = math.inf


class OnGpu(NamedTuple):
    """How the work runs with GPUs: what each one's actor makes, and what a worker that calls it needs."""

    make_device: Callable[[], CardDevice]
    memory_bytes: int


@dataclass(eq=False)
class _Member(Generic[ItemT]):
    actor: Actor
    shard: Shard[ItemT] | None = None
    answer_due: float = math.inf
    has_answered: bool = False


class Pool(Generic[ItemT]):
    def __init__(
        self, fleet: Fleet, limits: Limits, cpu_fleet: Fleet | None = None, cards: Cards | None = None
    ) -> None:
        """`cpu_fleet` takes over if the `cards` that `fleet` calls do not work, or are gone for long."""
        self._fleet, self._cpu_fleet, self._cards = fleet, cpu_fleet, cards
        self._cards_due = time.monotonic() + limits.load_s
        self._limits = limits
        self._loading: set[_Member[ItemT]] = set()
        self._working: set[_Member[ItemT]] = set()
        # Two kinds of the working: those whose shards give rise to more work, and those that wait for it.
        self._feeding: set[_Member[ItemT]] = set()
        self._idle: set[_Member[ItemT]] = set()
        self._answers: queue.SimpleQueue[tuple[_Member[ItemT], Future[Any]]] = queue.SimpleQueue()
        self._slots, self._survey_due = fleet.slots(), time.monotonic() + _SURVEY_S
        self._load_failures = self._loads = 0
        self._notices: set[str] = set()

    def __enter__(self) -> "Pool[ItemT]":
        return self

    def __exit__(self, *_: object) -> None:
        metrics.STATUS.awaited = ""
        self._dismiss_all()
        if self._cards:
            self._cards.close()

    def warm_up(self, count: int) -> None:
        """Have up to `count` actors load while the work is not yet known."""
        self._tend_cards(count)
        self._launch(int(min(count, self._slots, self._most_workers())) - len(self._loading))

    def run(self, scheduler: Scheduler[ItemT], observer: Observer, deadline: float = math.inf) -> None:
        """Return when all items are finished or given up, or when `time.monotonic()` reaches `deadline`."""
        self._scheduler, self._observer = scheduler, observer
        if not self._slots and self._fleet.can_grow:
            log.warning("No node has %s for a worker. Waiting for one to join.", self._fleet.shape)
        self._serve(self._wanted_workers, deadline)
        metrics.SHARDS.labels("queued").set(0)

    def start_a_worker(self, deadline: float = math.inf) -> bool:
        """After `run`, show that a new actor loads. Raises if none can, and is false if time runs out."""
        self._dismiss_all()
        loads = self._loads
        self._serve(lambda: int(self._loads == loads), deadline)
        return self._loads > loads

    def _serve(self, wanted_workers: Callable[[], int], deadline: float) -> None:
        tick_due = 0.0
        while (self._working or wanted_workers()) and time.monotonic() < deadline:
            if time.monotonic() >= tick_due:
                self._tend_cards(len(self._working) + wanted_workers())
                self._tick()
                self._wake_idle()
                self._grow(wanted_workers())
                tick_due = time.monotonic() + _TICK_S
            try:
                member, answer = self._answers.get(timeout=_TICK_S)
            except queue.Empty:
                continue
            if member in self._loading:
                self._on_loaded(member, answer)
            elif member in self._working:
                self._on_report(member, answer)
            self._wake_idle()

    def _wanted_workers(self) -> int:
        """Besides those that have loaded."""
        return max(
            self._scheduler.useful_workers(), self._helpers() + len(self._feeding) - len(self._working)
        )

    def _helpers(self) -> int:
        """How many workers the running shards will find work for."""
        return sum(member.shard.helpers for member in self._feeding if member.shard and member.shard.items)

    def _wake_idle(self) -> None:
        while self._idle and (self._scheduler.useful_workers() or not self._helpers()):
            self._assign(self._idle.pop())

    def _tend_cards(self, workers: int) -> None:
        if not self._cards:
            return
        try:
            self._cards.tend(min(workers, self._limits.workers or workers))
        except WorkerFault as fault:
            if not self._cpu_fleet:
                raise ClusterError(f"no GPU works: {fault}") from fault
            self._use_cpu(f"no GPU works: {fault}")
            return
        if self._cards.room:
            self._cards_due = time.monotonic() + self._limits.load_s
        elif self._cpu_fleet and time.monotonic() > self._cards_due:
            self._use_cpu(f"no GPU has been ready for {self._limits.load_s:g} s")
        else:
            for member in self._loading:  # Their self-tests wait for one.
                member.answer_due = math.inf

    def _use_cpu(self, cause: str) -> None:
        assert self._cpu_fleet
        log.warning("Using the CPU, since %s", cause)
        for member in list(self._working):
            self._take_back(member, cause, is_suspect=False)
        self._dismiss_all()
        if self._cards:
            self._cards.close()
        self._fleet, self._slots = self._cpu_fleet, self._cpu_fleet.slots()
        self._cpu_fleet = self._cards = None

    def _most_workers(self) -> float:
        return min(self._limits.workers or math.inf, self._cards.room if self._cards else math.inf)

    def _tick(self) -> None:
        now = time.monotonic()
        for member in [each for each in self._working if now > each.answer_due and not each.has_answered]:
            self._on_lost(member, f"it stopped answering for {self._limits.stall_s:g} s")
        for member in list(self._loading):
            if member not in self._loading or member.has_answered:
                continue
            if now > member.answer_due:
                self._on_load_failure(member, f"loading took over {self._limits.load_s:g} s")
            elif member.answer_due == math.inf and (not self._fleet.can_grow or member.actor.has_started()):
                member.answer_due = now + self._limits.load_s
        if now >= self._survey_due:
            self._slots, self._survey_due = self._fleet.slots(), now + _SURVEY_S
        if not (self._slots or self._fleet.can_grow):
            raise ClusterError("the Ray of this job has stopped, perhaps for lack of memory")
        metrics.SHARDS.labels("queued").set(self._scheduler.queued_shards())
        metrics.STATUS.awaited = self._awaited()

    def _awaited(self) -> str:
        if self._cards and not self._cards.room:
            return "a GPU"
        if self._working or not self._loading:
            return ""
        if any(member.actor.has_started() for member in self._loading):
            return "a worker to load its models"
        if not self._slots:
            return f"a node with {self._fleet.shape} to join"
        return f"other jobs to free {self._fleet.shape}" if self._fleet.can_grow else "a worker to start"

    def _grow(self, wanted: int) -> None:
        # Actors that do not fit wait in Ray's queue, which is what makes an autoscaler add nodes.
        needs_cores = self._fleet.can_grow and not (self._cards and self._cards.is_bottleneck)
        spare = max(1, self._slots // 2) if needs_cores else 0
        room = min(self._slots + spare, self._most_workers()) - len(self._working)
        self._launch(int(min(room, wanted)) - len(self._loading))

    def _launch(self, count: int) -> None:
        for _ in range(count):
            member: _Member[ItemT] = _Member(self._fleet.launch())
            self._loading.add(member)
            self._await(member, member.actor.load())

    def _await(self, member: _Member[ItemT], answer: Future[Any]) -> None:
        def arrive(_: Future[Any]) -> None:
            member.has_answered = True  # Now, or a slow observer would get the actor blamed.
            self._answers.put((member, answer))

        member.has_answered = False
        answer.add_done_callback(arrive)

    def _on_loaded(self, member: _Member[ItemT], answer: Future[Any]) -> None:
        if (error := answer.exception()) is not None:
            self._on_load_failure(member, described(error))
            return
        self._load_failures = 0
        self._loads += 1
        self._loading.remove(member)
        self._working.add(member)
        self._count_workers()
        self._assign(member)

    def _on_load_failure(self, member: _Member[ItemT], cause: str) -> None:
        counts = not self._fleet.can_grow or member.actor.node_is_alive()
        self._dismiss(member)
        self._load_failures += counts
        is_hopeless = self._load_failures >= _LOAD_FAILURES and not self._working
        if counts and self._cpu_fleet and (is_hopeless or not self._loads):
            self._load_failures = 0
            self._use_cpu(f"a worker could not start on the GPU: {cause}")
            return
        if is_hopeless:
            raise ClusterError(f"the workers cannot start: {cause}")
        log.warning("A worker could not start: %s", cause)
        metrics.ACTOR_RESTARTS.inc()

    def _assign(self, member: _Member[ItemT]) -> None:
        # Where nodes may join, some work is always left for a newcomer.
        expected = min(self._slots + self._fleet.can_grow, len(self._working) + len(self._loading))
        member.shard = self._scheduler.take(max(expected, len(self._working)), self._running_cost)
        self._feeding.discard(member)
        if member.shard is None and self._helpers():
            self._idle.add(member)
        elif member.shard is None:
            self._dismiss(member)
        else:
            if member.shard.helpers:
                self._feeding.add(member)
            self._poll(member, member.shard.items)

    def _running_cost(self) -> float:
        return sum(member.shard.cost_left for member in self._working if member.shard)

    def _poll(self, member: _Member[ItemT], items: list[ItemT] | None) -> None:
        is_awaited = member in self._feeding and (self._idle or self._loading)
        wait_s = max(_AWAITED_POLL_S if is_awaited else _TICK_S, len(self._working) / _POLLS_PER_SECOND)
        member.answer_due = time.monotonic() + wait_s + self._limits.stall_s
        self._await(member, member.actor.poll(items, wait_s))

    def _on_report(self, member: _Member[ItemT], answer: Future[Report]) -> None:
        if (error := answer.exception()) is not None:
            self._on_lost(member, described(error))
            return
        report, shard = answer.result(), member.shard
        assert shard is not None
        finished, shard.items = shard.items[: report.finished], shard.items[report.finished :]
        shard.progress += report.progress
        if not shard.items:
            metrics.SHARDS.labels("done").inc()
        if report.error or report.silent_s > self._limits.stall_s:
            self._tell(finished, report)
            silence = f"it made no progress for {self._limits.stall_s:g} s"
            self._on_lost(member, report.error or silence, is_blameless=report.is_blameless)
        elif not shard.items and (shard.helpers or not self._scheduler.useful_workers()):
            # The observer may add work, so it is told before the actor is dismissed for lack of any.
            self._tell(finished, report)
            self._carry_on(member, report)
        else:
            self._carry_on(member, report)
            self._tell(finished, report)

    def _carry_on(self, member: _Member[ItemT], report: Report) -> None:
        if member.shard and member.shard.items:
            self._poll(member, None)
        elif report.memory_bytes > self._limits.memory_bytes:
            self._on_lost(member, f"it had grown to {report.memory_bytes >> 20} MB")
        else:
            self._assign(member)

    def _tell(self, finished: list[ItemT], report: Report) -> None:
        for notice in (each for each in report.notices if each not in self._notices):
            self._notices.add(notice)
            log.info("%s", notice)
        if report.progress:
            self._observer.progressed(report.progress)
        if finished or report.packed is not None:
            self._observer.finished(finished, report.packed)

    def _on_lost(self, member: _Member[ItemT], cause: str, *, is_blameless: bool = False) -> None:
        is_suspect = member.actor.node_is_alive()
        metrics.ACTOR_RESTARTS.inc()
        log.warning("Replacing a worker: %s.", cause if is_suspect else "its node has left")
        self._take_back(member, cause, is_suspect=is_suspect, is_blameless=is_blameless)

    def _take_back(
        self, member: _Member[ItemT], cause: str, *, is_suspect: bool, is_blameless: bool = False
    ) -> None:
        self._dismiss(member)
        if member.shard is None or not member.shard.items:
            return
        metrics.SHARDS.labels("failed").inc()
        self._observer.progressed(-member.shard.progress)
        for item in self._scheduler.retry(member.shard, is_suspect=is_suspect):
            self._observer.gave_up(item, cause, is_blameless)

    def _dismiss_all(self) -> None:
        for member in self._loading | self._working:
            self._dismiss(member)

    def _dismiss(self, member: _Member[ItemT]) -> None:
        for members in (self._loading, self._working, self._feeding, self._idle):
            members.discard(member)
        self._count_workers()
        member.actor.kill()

    def _count_workers(self) -> None:
        metrics.WORKERS.set(len(self._working))
        metrics.SHARDS.labels("running").set(len(self._working) - len(self._idle))


@contextmanager
def open_pool(
    make_worker: MakeWorker,
    *,
    memory_bytes: int,
    address: str | None = None,
    workers: int | None = None,
    device: Device = "auto",
    on_gpu: OnGpu | None = None,
    stall_s: float = Limits().stall_s,
    environment: Mapping[str, str] | None = None,
    is_brief: bool = False,
    useful_workers: int = sys.maxsize,
) -> Iterator[Pool[Any]]:
    """A pool on the cluster at `address`, or on a private Ray. A worker needs `memory_bytes`.

    Work that `is_brief` gets plain processes where they will do, as Ray's start would be much of its time.
    They share the cores that its `useful_workers` leave over.
    """
    device = device if on_gpu else "cpu"
    limits = Limits(workers, stall_s, _RECYCLED_AT * memory_bytes, max(stall_s, _SHORTEST_LOAD_LIMIT_S))
    if is_brief and process_fleet.is_possible(address, device):
        with (
            closing(process_fleet.ProcessFleet(make_worker, memory_bytes, workers, useful_workers)) as fleet,
            Pool[Any](fleet, limits) as pool,
        ):
            yield pool
        return
    process_fleet.stand_down()
    can_grow = bool(address)
    with ray_session(address, cpus=workers, environment={**WORKER_ENVIRONMENT, **(environment or {})}):
        from cluster.ray_fleet import RayFleet, live_nodes  # A job with nothing to do never imports Ray.

        shape = choose_shape(live_nodes(), memory_bytes, "cpu", can_grow=can_grow)
        cores = RayFleet(make_worker, shape, can_grow=can_grow)
        if on_gpu:
            shape = choose_shape(live_nodes(), on_gpu.memory_bytes, device, can_grow=can_grow)
        if on_gpu and shape.device == "cuda":
            from cluster.cards import CardFleet

            cards = CardFleet(make_worker, shape, on_gpu.make_device, limits.load_s, can_grow=can_grow)
            pool = Pool(cards, limits, cores if device == "auto" else None, cards)
        else:
            pool = Pool(cores, limits)
        with pool:
            yield pool
