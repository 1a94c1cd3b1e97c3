"""Cuts a stream of items into shards that shrink towards the end, so that all workers finish together."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

ATTEMPTS = 3
_MOST_ITEMS = 1000
_MOST_SUSPECTS = 64  # A worker takes its items in order, and has no more of them in hand.
_MOST_SHARES = 16  # Reading the input is not shared out, so more would gain little.
_MOST_PIECES = 16  # In a shard. They carry their input with them.
_SHARDS_PER_WORKER = 2  # Of what is left, so that a cost estimate may be off by that factor.
_TOLERATED_EXCESS = 1.1


class Item(Protocol):
    @property
    def cost(self) -> float: ...

    def split(self, shares: int) -> Sequence[Self]:
        """Items that do this one's work together. Fewer than `shares` hand pieces to the other workers."""


ItemT = TypeVar("ItemT", bound=Item)


class ShardCosts(NamedTuple):
    """Less than `least` is not worth a worker or a share of its own."""

    least: float
    most: float


@dataclass
class Shard(Generic[ItemT]):
    """`items` are those not finished yet, and `strikes` the workers that they have brought down.

    While it runs, it hands out pieces of work for so many `helpers`.
    """

    items: list[ItemT]
    strikes: int = 0
    helpers: int = 0
    progress: float = 0.0

    def __post_init__(self) -> None:
        self.cost = sum(item.cost for item in self.items)

    @property
    def cost_left(self) -> float:
        return max(0.0, min(self.cost - self.progress, sum(item.cost for item in self.items)))


class Scheduler(Generic[ItemT]):
    """Takes items lazily and in order. Put the costliest first for the best balance."""

    def __init__(self, items: Iterable[ItemT], total_cost: float, costs: ShardCosts) -> None:
        self._items = iter(items)
        self._next = next(self._items, None)
        self._ready: deque[Shard[ItemT]] = deque()
        self._pieces: deque[ItemT] = deque()
        self._pieces_cost = 0.0
        self._costs = costs
        self._queued_cost = total_cost

    def useful_workers(self) -> int:
        """How many workers the waiting work could keep busy. 0 if there is none."""
        cut = len(self._ready) + (max(1, round(self._pieces_cost / self._costs.least)) if self._pieces else 0)
        return cut if self._next is None else max(1, cut + round(self._queued_cost / self._costs.least))

    def queued_shards(self) -> int:
        """At least so many are still to come."""
        uncut = 0 if self._next is None else max(1, math.ceil(self._queued_cost / self._costs.most))
        return len(self._ready) + math.ceil(len(self._pieces) / _MOST_PIECES) + uncut

    def add(self, item: ItemT) -> None:
        """Work that has arisen on the way. It goes first, in a shard of its own."""
        self._ready.appendleft(Shard([item]))

    def add_piece(self, item: ItemT) -> None:
        """Work that a running item hands out. It goes before the items that have not begun."""
        self._pieces.append(item)
        self._pieces_cost += item.cost

    def take(self, workers: int, running_cost: Callable[[], float]) -> Shard[ItemT] | None:
        if not self._ready and self._pieces:
            self._gather_pieces(workers)
        if not self._ready and self._next is not None:
            self._cut(self._next, workers, running_cost)
        return self._ready.popleft() if self._ready else None

    def retry(self, shard: Shard[ItemT], *, is_suspect: bool) -> list[ItemT]:
        """Queue an interrupted shard again, a suspect one's first items singly. Returns those given up."""
        if not is_suspect:
            self._ready.appendleft(Shard(shard.items, shard.strikes, shard.helpers))
        elif shard.strikes + 1 < ATTEMPTS:
            suspects, rest = shard.items[:_MOST_SUSPECTS], shard.items[_MOST_SUSPECTS:]
            if rest:
                self._ready.appendleft(Shard(rest, shard.strikes, shard.helpers))
            self._ready.extendleft(Shard([item], shard.strikes + 1, shard.helpers) for item in suspects[::-1])
        else:
            return shard.items
        return []

    def _gather_pieces(self, workers: int) -> None:
        room = (self._pieces_cost + self._queued_cost) / (workers * _SHARDS_PER_WORKER)
        items: list[ItemT] = []
        while self._pieces and room >= 0 and len(items) < _MOST_PIECES:
            items.append(piece := self._pieces.popleft())
            room -= piece.cost
            self._pieces_cost = max(0.0, self._pieces_cost - piece.cost)
        self._ready.append(Shard(items))

    def _cut(self, first: ItemT, workers: int, running_cost: Callable[[], float]) -> None:
        shares = self._shares(first, workers, running_cost)
        target = self._queued_cost / (workers * _SHARDS_PER_WORKER) if workers > 1 else self._queued_cost
        room = min(max(target, self._costs.least), self._costs.most) - first.cost
        items = [first]
        self._advance(first)
        if shares > 1:
            own = first.split(shares)
            self._ready.extend(Shard([share], helpers=shares - len(own)) for share in own)
            return
        while (item := self._next) is not None and item.cost < 2 * room and len(items) < _MOST_ITEMS:
            items.append(item)
            room -= item.cost
            self._advance(item)
        self._ready.append(Shard(items))

    def _advance(self, taken: ItemT) -> None:
        self._queued_cost = max(0.0, self._queued_cost - taken.cost)
        self._next = next(self._items, None)

    def _shares(self, item: ItemT, workers: int, running_cost: Callable[[], float]) -> int:
        """Split an item that would still run when all other work is done."""
        most = min(workers, _MOST_SHARES, int(item.cost / self._costs.least))
        if most < 2 or item.cost * workers <= self._queued_cost:
            return 1
        fair_cost = (max(self._queued_cost, item.cost) + running_cost()) / workers
        return min(most, math.ceil(item.cost / (fair_cost * _TOLERATED_EXCESS)))
