"""A function applied to many items side by side, with the results in order and few of them held at a time."""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from cluster.actor import thread_environment
from cluster.runtime import ClusterError, ray_session

ItemT = TypeVar("ItemT")
ResultT = TypeVar("ResultT")

_AHEAD = 2  # Items for each worker, so that none waits while a slow one holds up the order.
_functions: dict[str, Callable[[Any], Any]] = {}


def in_background(function: Callable[[], ResultT]) -> Future[ResultT]:
    """In a daemon thread, which unlike an executor's does not hold up a job that is told to stop."""
    future: Future[ResultT] = Future()

    def fulfil() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=fulfil, daemon=True).start()
    return future


def map_in_threads(
    function: Callable[[ItemT], ResultT], items: Iterable[ItemT], threads: int
) -> Iterator[ResultT]:
    executor = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(lambda item: executor.submit(function, item), items, _AHEAD * threads)
    finally:
        executor.shutdown(cancel_futures=True)


def map_on_ray(
    make_function: Callable[[], Callable[[ItemT], ResultT]],
    items: Sequence[ItemT],
    *,
    address: str | None,
    workers: int | None,
    environment: Mapping[str, str],
) -> Iterator[ResultT]:
    """On the cluster at `address`, or on a private Ray. Each process makes the function once.

    An item whose process or node is lost is tried again. What the function raises is raised here.
    """
    with ray_session(address, cpus=workers, environment={**thread_environment(1), **environment}):
        import ray

        task, key, maker = ray.remote(_apply), uuid.uuid4().hex, [ray.put(make_function)]
        cpus = int(ray.cluster_resources().get("CPU", 1))
        # A private Ray has only `workers` cores. A cluster would run all that it is handed.
        ahead = workers if address and workers else _AHEAD * cpus
        try:
            yield from _in_order(lambda item: task.remote(key, maker, item).future(), items, ahead)
        except ray.exceptions.RayTaskError as error:
            raise error.cause from None
        except ray.exceptions.RayError as error:
            raise ClusterError(f"a worker keeps failing: {str(error).strip().splitlines()[0]}") from error


def _in_order(
    submit: Callable[[ItemT], Future[ResultT]], items: Iterable[ItemT], ahead: int
) -> Iterator[ResultT]:
    coming: deque[Future[ResultT]] = deque()
    for item in items:
        coming.append(submit(item))
        if len(coming) >= ahead:
            yield coming.popleft().result()
    while coming:
        yield coming.popleft().result()


def _apply(key: str, maker: list[Any], item: Any) -> Any:
    """`maker` holds a reference, in a list so that Ray does not fetch it for each item."""
    import ray

    if key not in _functions:
        _functions.clear()
        _functions[key] = ray.get(maker[0])()
    return _functions[key](item)
