"""Batches what many workers ask of one device, by length, as large as its memory allows. It knows no Ray."""

import threading
import time
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

from cluster.actor import WorkerFault, described

# In seconds of input, with padding.
_LARGEST_BATCH = 256 * 30.0
_MOST_PADDING = 100.0  # On an A100 a further batch costs as much.
_LEAST_SERVED = 2 * _MOST_PADDING
_REGROWTH = 1.002  # For each full batch, as others may free memory: it doubles in 350.
_LANES = 2  # One prepares its batch on the host while the other computes.
# Callers that are answered together come back together, and then the cores and the device idle in turn.
# So a batch serves only a share of the queue, which halves when the device runs dry, and slowly grows.
_LEAST_SHARE, _SHARE_GROWTH = 1 / 6, 1.02


class Device(Protocol):
    def run(self, call: Any, items: Sequence[Any]) -> list[Any]:
        """One result an item, of which each has a `cost` in seconds. Equal calls may share a batch.

        Raises `MemoryError` if the batch is too large, and `WorkerFault` if the device is broken.
        """


class Load(NamedTuple):
    totals: Counter[str]
    """Since the last report: `busy_seconds`, `wait_seconds`, `audio_seconds`, `batches`, `out_of_memory`."""
    queued_s: float
    silent_s: float
    """For how long it has computed without finishing a batch."""


@dataclass(eq=False)
class _Request:
    call: Hashable
    items: Sequence[Any]
    due: float
    """When it would be done if all callers shared the device evenly (fair queueing, Demers et al. 1989)."""
    is_small: bool
    """Then it joins only its like, or it would wait for all of a large batch."""
    answer: Future[list[Any] | Exception] = field(default_factory=Future)
    results: dict[int, Any] = field(default_factory=dict)
    is_suspect: bool = False
    """Whether it was in a batch that failed. Then it shares no other."""


class _Entry(NamedTuple):
    seconds: float
    request: _Request
    place: int


class Batcher:
    """It never waits for a batch to fill: batches grow by themselves when the device is the slower side.

    Small requests go first, but cannot hold up a large one for long.
    """

    def __init__(self, device: Device) -> None:
        self._device, self._changed = device, threading.Condition()
        self._requests: list[_Request] = []
        self._queue: list[_Entry] = []
        self._running: list[float] = []
        self._limits: dict[Hashable, float] = defaultdict(lambda: _LARGEST_BATCH)
        self._lanes, self._totals = _LANES, Counter[str]()
        self._share, self._served_s = _LEAST_SHARE, 0.0
        self._fault: WorkerFault | None = None
        self._counted_at = self._heard_at = time.monotonic()
        for _ in range(_LANES):
            threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, call: Hashable, items: Sequence[Any]) -> Future[list[Any] | Exception]:
        """The results, or what these items raised, or the `WorkerFault` of a broken device."""
        seconds = sum(item.cost for item in items)
        request = _Request(call, items, self._served_s + seconds, seconds < _MOST_PADDING)
        with self._changed:
            self._count_time()
            self._requests.append(request)
            if self._fault or not items:
                self._answer(request, self._fault or [])
            else:
                self._queue += (_Entry(item.cost, request, place) for place, item in enumerate(items))
                self._changed.notify()
        return request.answer

    def report(self) -> Load:
        """Raises `WorkerFault` once the device is broken."""
        with self._changed:
            if self._fault:
                raise self._fault
            self._count_time()
            totals, self._totals = self._totals, Counter()
            return Load(totals, sum(each.seconds for each in self._queue), self._counted_at - self._heard_at)

    def _serve(self) -> None:
        while True:
            self._serve_batch()  # Its items are let go at once, as they may lie in shared memory.

    def _serve_batch(self) -> None:
        with self._changed:
            while not (batch := self._next_batch()):
                self._changed.wait()
            self._count_time()
            self._running.append(size := _size(batch))
            self._served_s += sum(each.seconds for each in batch) / max(len(self._requests), 1)
            taken = {(each.request, each.place) for each in batch}
            self._queue = [each for each in self._queue if (each.request, each.place) not in taken]
            self._changed.notify()
        outcome = self._computed(batch)
        with self._changed:
            self._count_time()
            self._running.remove(size)
            self._heard_at = time.monotonic()
            self._settle(batch, outcome)
            growth = _SHARE_GROWTH if self._requests else 0.5
            self._share = min(max(self._share * growth, _LEAST_SHARE), 1.0)

    def _next_batch(self) -> list[_Entry]:
        """That of the request which is due first. Beside a running one, only one that is as large."""
        if not self._queue or len(self._running) >= self._lanes:
            return []
        first = min(self._queue, key=_due)
        batches = _by_length(self._fellows(first.request), self._limits[first.request.call])
        batch = next(each for each in batches if any(entry is first for entry in each))
        return batch if _size(batch) >= 0.9 * max(self._running, default=0) else []

    def _fellows(self, first: _Request) -> list[_Entry]:
        """Its entries, and those of the next requests that may join it."""
        kind = first.call, first.is_small
        alike = {
            each for each in self._requests if (each.call, each.is_small) == kind and not each.is_suspect
        }
        alike = alike if first in alike else {first}
        entries = sorted((each for each in self._queue if each.request in alike), key=_due)
        ends_s = list(accumulate(each.seconds for each in entries))
        count = bisect_left(ends_s, max(self._share * ends_s[-1], _LEAST_SERVED)) + 1
        chosen = {each.request for each in entries[:count]}
        return [each for each in entries if each.request in chosen]

    def _computed(self, batch: Sequence[_Entry]) -> list[tuple[_Entry, Any]] | Exception:
        try:
            results = self._device.run(batch[0].request.call, [e.request.items[e.place] for e in batch])
            return list(zip(batch, results, strict=True))
        except Exception as error:
            return error.with_traceback(None)  # Its frames hold the batch's memory.

    def _settle(self, batch: list[_Entry], outcome: list[tuple[_Entry, Any]] | Exception) -> None:
        call, requests = batch[0].request.call, {each.request for each in batch}
        if not isinstance(outcome, Exception):
            self._totals.update({"batches": 1, "audio_seconds": sum(each.seconds for each in batch)})
            if _size(batch) + batch[0].seconds > self._limits[call]:
                self._limits[call] = min(self._limits[call] * _REGROWTH, _LARGEST_BATCH)
            for entry, result in outcome:
                entry.request.results[entry.place] = result
            for request in (each for each in requests if len(each.results) == len(each.items)):
                self._answer(request, [request.results[place] for place in range(len(request.items))])
            return
        self._queue[:0] = batch
        if isinstance(outcome, MemoryError) and (len(batch) > 1 or self._lanes > 1):
            self._totals["out_of_memory"] += 1
            self._limits[call] = min(self._limits[call], _size(batch) / 2)
            self._lanes = self._lanes if len(batch) > 1 else 1
        elif isinstance(outcome, WorkerFault | MemoryError):
            self._fault = WorkerFault(described(outcome))
            for request in list(self._requests):
                self._answer(request, self._fault)
        elif len(requests) == 1:
            self._answer(batch[0].request, outcome)
        else:
            for request in requests:
                request.is_suspect = True
        self._queue = [each for each in self._queue if not each.request.answer.done()]

    def _answer(self, request: _Request, answer: list[Any] | Exception) -> None:
        if request in self._requests:
            self._requests.remove(request)
            request.answer.set_result(answer)

    def _count_time(self) -> None:
        passed_s, self._counted_at = (now := time.monotonic()) - self._counted_at, now
        waits = {"busy_seconds": bool(self._running), "wait_seconds": len(self._requests)}
        self._totals.update({name: count * passed_s for name, count in waits.items()})
        if not self._running:
            self._heard_at = now


def _by_length(entries: Sequence[_Entry], limit: float) -> Iterator[list[_Entry]]:
    """Batches in which the first is the longest."""
    batch: list[_Entry] = []
    padding = 0.0
    for entry in sorted(entries, key=lambda each: -each.seconds):
        if batch:
            padding += batch[0].seconds - entry.seconds
            if padding > _MOST_PADDING or _size(batch) + batch[0].seconds > limit:
                yield batch
                batch, padding = [], 0.0
        batch.append(entry)
    yield batch


def _due(entry: _Entry) -> float:
    return entry.request.due


def _size(batch: Sequence[_Entry]) -> float:
    return len(batch) * batch[0].seconds
