"""One Ray actor a GPU, which workers on any node call, and the driver's watch over those actors."""

import asyncio
import logging
import os
import pickle
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

import ray

from cluster import metrics
from cluster.actor import MakeWorker, WorkerFault, described
from cluster.batcher import Batcher, Device, Load
from cluster.fleet import Actor
from cluster.ray_fleet import RayActor, RayFleet, RayHost, Remote, live_nodes, whereabouts
from cluster.sizing import FEEDERS_A_CORE, ActorShape

log = logging.getLogger(__name__)

# Each has one call under way at most, and waits for it. That bounds a card's queue, and is back-pressure.
_MOST_FEEDERS = 32 * FEEDERS_A_CORE
_STRIKES, _FORGIVEN_S = 3, 600.0  # A GPU is left out after so many actors in a row that were so short-lived.
_RESEND_S = 2.0
_SMOOTHING = 0.02  # For each tick.

_Address = tuple[str, Any]
"""A card's node, and its handle."""


class _CardHost:
    async def whereabouts(self) -> tuple[str, str]:
        node, name = whereabouts()
        return node, f"GPU {','.join(map(str, ray.get_gpu_ids()))} of {name}"

    async def load(self, make_device: Callable[[], Device]) -> None:
        try:
            self._batcher = Batcher(await asyncio.to_thread(make_device))
        except Exception as error:
            raise WorkerFault(described(error)) from error

    async def run(self, call: Any, items: Sequence[Any]) -> bytes:
        """Arrays that Ray itself carries are not copied, but are read-only. So the answer is pickled here."""
        return pickle.dumps(await asyncio.wrap_future(self._batcher.submit(call, items)))

    async def report(self) -> Load:
        return self._batcher.report()


class _FeederHost(RayHost):
    """It is its worker's `Device`, and sends a call again until a card answers."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self._number, self._serial, self._changed = number, -1, threading.Condition()
        self._card: Any = None

    def load(self, make_worker: MakeWorker, shape: ActorShape) -> None:
        super().load(make_worker, shape._replace(card=self))

    def attach(self, serial: int, cards: Sequence[_Address]) -> None:
        """It keeps to one, which may hold states of its windows, and prefers those of its own node."""
        near = [each for each in cards if each[0] == whereabouts()[0]] or cards
        with self._changed:
            if serial > self._serial:
                self._serial, self._card = serial, near[self._number % len(near)][1] if near else None
                self._changed.notify_all()

    def run(self, call: Any, items: Sequence[Any]) -> list[Any]:
        while True:
            serial, answer = self._serial, self._ask(call, items)
            if isinstance(answer, list):
                return answer
            if answer and not isinstance(answer, WorkerFault):
                raise answer
            with self._changed:
                if serial == self._serial:
                    self._changed.wait(_RESEND_S)
            self._beat(0)

    def _ask(self, call: Any, items: Sequence[Any]) -> list[Any] | Exception | None:
        if (card := self._card) is None:
            return None
        answer, lost = card.run.remote(call, items), ray.exceptions
        while True:
            try:
                return pickle.loads(ray.get(answer, timeout=1))
            except lost.GetTimeoutError:
                self._beat(0)  # The driver watches the card.
            except (lost.RayActorError, lost.OutOfMemoryError, lost.ObjectLostError):
                return None

    def _work(self, shard: Sequence[Any]) -> None:
        os.nice(5)  # Of this thread. The card's actor and the driver must not wait for a core.
        super()._work(shard)


@dataclass(eq=False)
class _Card:
    actor: Remote
    answer: Future[Any] | None = None
    asked_at: float = 0.0
    ready_at: float | None = None
    queued_s: float = 0.0

    def ask(self, call: Any) -> None:
        self.answer, self.asked_at = self.actor.explained(call), time.monotonic()


class CardFleet(RayFleet):
    """Workers that hold no model, and the cards that compute for them."""

    def __init__(
        self,
        make_worker: MakeWorker,
        shape: ActorShape,
        make_device: Callable[[], Device],
        stall_s: float,
        *,
        can_grow: bool,
    ) -> None:
        super().__init__(make_worker, shape, can_grow=can_grow)
        self._make_device, self._stall_s = make_device, stall_s
        remote: Any = ray.remote
        self._actor_class = remote(num_cpus=1 / FEEDERS_A_CORE, memory=shape.memory_bytes, max_concurrency=2)(
            _FeederHost
        )
        # It reserves nothing else, or waiting workers would take the room of its replacement.
        self._card_class = remote(num_gpus=1, num_cpus=0)(_CardHost)
        self._cards: list[_Card] = []
        self._benched: list[Remote] = []  # Each holds a broken GPU, so that Ray offers it to no other.
        self._faults: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._feeders: dict[int, RayActor] = {}
        self._serial, self._waiting = 0, 0.0
        self._tended_at = time.monotonic()
        self.slots()

    @property
    def room(self) -> int:
        return _MOST_FEEDERS * len(self._ready)

    @property
    def is_bottleneck(self) -> bool:
        """Whether so many workers wait for a card that cores are idle."""
        started = sum(each.has_started() for each in self._feeders.values())
        return self._waiting > started * (1 - 1 / FEEDERS_A_CORE)

    def slots(self) -> int:
        self._gpus = sum(int(node.get("GPU", 0)) for node in live_nodes())
        return super().slots()

    def launch(self) -> Actor:
        number = next(each for each in range(len(self._feeders) + 1) if each not in self._feeders)
        actor = RayActor(self._actor_class.remote(number), self._make_worker, self.shape)
        actor.handle.attach.remote(self._serial, self._addresses())
        self._feeders[number] = actor
        return actor

    def tend(self, workers: int) -> None:
        self._feeders = {number: each for number, each in self._feeders.items() if not each.is_killed}
        before, now = self._ready, time.monotonic()
        waited_s = sum(map(self._check, list(self._cards)))
        self._waiting += _SMOOTHING * (waited_s / (now - self._tended_at) - self._waiting)
        self._tended_at = now
        if self._ready != before:
            self._serial += 1
            for feeder in self._feeders.values():
                feeder.handle.attach.remote(self._serial, self._addresses())
        metrics.GPUS.set(len(self._ready))
        metrics.GPU_QUEUE.set(sum(card.queued_s for card in self._cards))
        self._benched = [each for each in self._benched if each.node_is_alive()]
        # An actor that does not fit waits in Ray's queue, which makes an autoscaler add a node.
        usable = self._gpus - len(self._benched)
        usable += self.can_grow and (self.is_bottleneck or usable < 1)
        for _ in range(min(usable, workers) - len(self._cards)):
            self._cards.append(_Card(Remote(self._card_class.remote())))

    def close(self) -> None:
        for actor in (*self._benched, *(card.actor for card in self._cards)):
            actor.kill()
        self._cards, self._benched = [], []
        metrics.GPUS.set(0)
        metrics.GPU_QUEUE.set(0)

    @property
    def _ready(self) -> list[_Card]:
        return [card for card in self._cards if card.ready_at]

    def _addresses(self) -> list[_Address]:
        return [(card.actor.place[0], card.actor.handle) for card in self._ready]

    def _check(self, card: _Card) -> float:
        """Takes its answer, if there is one, and asks again. Returns the time that workers have waited."""
        actor, stalled = card.actor, f"it made no progress for {self._stall_s:g} s"
        if card.answer is None:
            if actor.has_started() and len(faults := self._faults[actor.place]) >= _STRIKES:
                self._bench(card, faults[-1])
            elif actor.has_started():
                card.ask(actor.handle.load.remote(self._make_device))
        elif not card.answer.done():
            if time.monotonic() - card.asked_at > self._stall_s:
                self._on_lost(card, stalled)
        elif error := card.answer.exception():
            (self._bench if actor.has_raised and not card.ready_at else self._on_lost)(card, described(error))
        elif (load := card.answer.result() or Load(Counter(), 0.0, 0.0)).silent_s > self._stall_s:
            self._on_lost(card, stalled)
        else:
            card.ask(actor.handle.report.remote())
            card.ready_at, card.queued_s = card.ready_at or card.asked_at, load.queued_s
            for name, amount in load.totals.items():
                metrics.GPU_TOTALS[name].inc(amount)
            return load.totals["wait_seconds"]
        return 0.0

    def _on_lost(self, card: _Card, cause: str) -> None:
        faults, is_suspect = self._faults[card.actor.place], card.actor.node_is_alive()
        if card.ready_at and time.monotonic() - card.ready_at > _FORGIVEN_S:
            faults.clear()
        faults += [cause] * is_suspect
        log.warning("Replacing a GPU's actor: %s.", cause if is_suspect else "its node has left")
        metrics.ACTOR_RESTARTS.inc()
        self._cards.remove(card)
        card.actor.kill()

    def _bench(self, card: _Card, cause: str) -> None:
        self._cards.remove(card)
        self._benched.append(card.actor)
        if len(self._benched) >= self._gpus and not self._ready:
            raise WorkerFault(cause)
        log.warning("Leaving out a GPU: %s.", cause)
