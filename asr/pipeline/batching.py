"""Batches that reach across recordings, in which a fault stays with its own."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

Source = TypeVar("Source")
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(eq=False)
class _Progress(Generic[Source, Result]):
    source: Source
    results: list[Result] = field(default_factory=list)
    error: Exception | None = None
    waiting: int = 0
    is_read: bool = False


def in_batches(
    sources: Iterable[tuple[Source, Iterable[Item]]],
    process: Callable[[Sequence[Item]], Sequence[Result]],
    is_full: Callable[[Sequence[Item]], bool],
) -> Iterator[tuple[Source, list[Result] | Exception]]:
    """Each source in order, as soon as it is done, with its items' results or with what went wrong."""
    queue: deque[_Progress[Source, Result]] = deque()
    owners: list[_Progress[Source, Result]] = []
    items: list[Item] = []

    def finished() -> Iterator[tuple[Source, list[Result] | Exception]]:
        while queue and queue[0].is_read and not queue[0].waiting:
            done = queue.popleft()
            yield done.source, done.error or done.results

    for source, own in sources:
        queue.append(progress := _Progress[Source, Result](source))
        for item in _guarded(own, progress):
            progress.waiting += 1
            owners.append(progress)
            items.append(item)
            if is_full(items):
                _settle(owners, items, process)
                owners, items = [], []
                yield from finished()
        progress.is_read = True
        yield from finished()
    if items:
        _settle(owners, items, process)
    yield from finished()


def _guarded(items: Iterable[Item], progress: _Progress[Source, Result]) -> Iterator[Item]:
    try:
        for item in items:
            if progress.error:
                return
            yield item
    except Exception as error:
        progress.error = error


def _settle(
    owners: Sequence[_Progress[Source, Result]],
    items: Sequence[Item],
    process: Callable[[Sequence[Item]], Sequence[Result]],
) -> None:
    try:
        for owner, result in zip(owners, process(items), strict=True):
            owner.results.append(result)
            owner.waiting -= 1
    except Exception as error:
        if len(items) == 1:
            owners[0].error, owners[0].waiting = error, owners[0].waiting - 1
        else:  # Find the item at fault.
            for owner, item in zip(owners, items, strict=True):
                _settle([owner], [item], process)
