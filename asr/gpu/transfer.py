"""Arrays to a device and back. Neither waits for the device, until what comes back is read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from asr.frames.posteriors import MOST_TOKENS, Posteriors
from asr.support.arrays import Float32


def upload(values: Any, device: torch.device, dtype: torch.dtype = torch.long) -> Tensor:
    host = torch.as_tensor(values, dtype=dtype)
    # A copy from memory that is not pinned waits for all the work before it.
    return (host.pin_memory() if device.type == "cuda" else host).to(device, non_blocking=True)


def stacked(arrays: Sequence[Float32], length: int, device: torch.device) -> Tensor:
    """Each array with zeros after it, up to `length` rows."""
    shape = len(arrays), length, *arrays[0].shape[1:]
    host = torch.empty(shape, dtype=torch.float32, pin_memory=device.type == "cuda")
    for row, array in zip(host.numpy(), arrays, strict=True):
        row[: len(array)], row[len(array) :] = array, 0
    return host.to(device, non_blocking=True)


def length_mask(lengths: Tensor, size: int) -> Tensor:
    return torch.arange(size, device=lengths.device) < lengths[:, None]


class Download:
    def __init__(self, *tensors: Tensor) -> None:
        self._copies, self._arrival = [each.to("cpu", non_blocking=True) for each in tensors], None
        if tensors[0].is_cuda:
            self._arrival = torch.cuda.Event(blocking=True)  # Or waiting would take a core from the workers.
            self._arrival.record(torch.cuda.current_stream(tensors[0].device))

    def arrays(self) -> list[NDArray[Any]]:
        if self._arrival:
            self._arrival.synchronize()
        return [each.numpy() for each in self._copies]


def pruned(log_posteriors: Tensor, count: int = MOST_TOKENS) -> tuple[Tensor, Tensor, Tensor]:
    """The fields of `Posteriors`, along the last axis."""
    scores, tokens = log_posteriors.topk(min(count, log_posteriors.shape[-1]))
    return tokens.int(), scores, entropy(log_posteriors)


def entropy(log_posteriors: Tensor) -> Tensor:
    return -log_posteriors.exp().mul_(log_posteriors).sum(-1)


def posteriors_of(fields: Sequence[NDArray[Any]], rows: Any = slice(None)) -> Posteriors:
    """Copied out of what `pruned` gave, so that the batch's pinned memory is free again."""
    tokens, scores, entropies = (each[rows].copy() for each in fields)
    return Posteriors(tokens, scores, finite(entropies))


def finite(values: Float32) -> Float32:
    if not np.isfinite(values).all():
        raise ArithmeticError('the network gave values that are not finite: try precision = "float32"')
    return values
