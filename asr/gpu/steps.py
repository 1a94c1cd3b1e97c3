"""A search's steps as CUDA graphs. Launching their small kernels one by one takes longer than they run."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from numpy.typing import NDArray
from torch import Tensor

from asr.gpu.transfer import upload


class Steps:
    """Calls of one function that never waits for the device, with whole numbers of one shape.

    All other tensors that it reads must stay where they are. Its results last until the next call, and a
    device serves only its latest `Steps`, as they share their memory.
    """

    _given: Tensor
    _results: Sequence[Tensor]

    def __init__(self, device: torch.device) -> None:
        self._device, self._is_warm = device, False
        self._graph: torch.cuda.CUDAGraph | None = None

    def take(self, step: Callable[[Tensor], Sequence[Tensor]], numbers: NDArray[Any]) -> Sequence[Tensor]:
        given = upload(numbers, self._device)
        if not given.is_cuda:
            return step(given)
        if self._graph:
            self._given.copy_(given)
        else:
            self._given = given
            self._prepare(step)
        if self._graph:
            self._graph.replay()
        return self._results

    def _prepare(self, step: Callable[[Tensor], Sequence[Tensor]]) -> None:
        """The first step simply runs, so that cuBLAS is set up before the second is recorded."""
        (side, keeper), usual = _recorder(self._device), torch.cuda.current_stream(self._device)
        side.wait_stream(usual)
        try:
            with torch.cuda.stream(side):
                if self._is_warm:
                    self._graph, self._results = _recorded(lambda: step(self._given), keeper.pool())
                else:
                    self._is_warm, self._results = True, step(self._given)
        finally:
            usual.wait_stream(side)


def _recorded(work: Callable[[], Any], pool: Any = None) -> tuple[torch.cuda.CUDAGraph, Any]:
    # `torch.cuda.graph` would wait for the device and empty the allocator's cache each time.
    graph = torch.cuda.CUDAGraph()
    graph.capture_begin(pool, capture_error_mode="thread_local")  # Another thread may wait for its batch.
    try:
        return graph, work()
    finally:
        graph.capture_end()


@cache
def _recorder(device: torch.device) -> tuple[torch.cuda.Stream, torch.cuda.CUDAGraph]:
    """A stream to record on, and a graph that only keeps a pool of memory alive."""
    with torch.cuda.stream(side := torch.cuda.Stream(device)):
        return side, _recorded(lambda: torch.zeros(1, device=device))[0]
