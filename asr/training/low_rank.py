"""A checkpoint's frozen linear layers in PyTorch, with a low-rank update (Hu et al., 2021) beside them."""

from collections.abc import Sequence
from contextvars import ContextVar
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.kernels.narrow import BLOCK
from asr.support.arrays import Float32
from asr.training.int8_linear import Int8Linear

APPLIED_SHARE = ContextVar("applied_share", default=1.0)
"""Of every update. It is each thread's own, as another may be training meanwhile."""


class Weights(Protocol):
    def linear(self, *names: str) -> tuple[Float32, Float32]:
        """The weights and biases of layers that read the same input, stacked."""


class Arithmetic(NamedTuple):
    dtype: torch.dtype
    """Of the activations."""
    is_int8: bool = False
    """Whether frozen weights are multiplied by the native kernels, which need an x86 processor."""
    is_rotated: bool = False
    """Whether int8's inputs are rotated first, as a conformer's outliers need."""


class LowRankLinear(nn.Module):
    """The checkpoint's layers `names`, stacked. With a rank, their weight is `weight + scale * up @ down`."""

    def __init__(
        self,
        checkpoint: Weights,
        names: Sequence[str],
        arithmetic: Arithmetic,
        rank: int,
        scale: float = 1,
    ) -> None:
        super().__init__()
        weight, bias = checkpoint.linear(*names)
        outputs, inputs = (weight := weight.reshape(len(weight), -1)).shape
        self.names, self.rank, self.scale, self._dtype = names, rank, scale, arithmetic.dtype
        is_int8 = arithmetic.is_int8 and inputs % BLOCK == outputs % BLOCK == 0
        self._int8 = Int8Linear(weight, bias, arithmetic.is_rotated) if is_int8 else None
        if not self._int8:
            self.weight = nn.Buffer(torch.tensor(weight, dtype=self._dtype), persistent=False)
            self.bias = nn.Buffer(torch.tensor(bias, dtype=self._dtype), persistent=False)
        if rank:
            self.down = nn.Parameter((2 * torch.rand(rank, inputs) - 1) / inputs**0.5)
            self.up = nn.Parameter(torch.zeros(outputs, rank))

    def forward(self, rows: Tensor) -> Tensor:
        rows = rows.to(dtype := self._dtype)
        frozen = self._int8(rows) if self._int8 else functional.linear(rows, self.weight, self.bias)
        if not self.rank:
            return frozen
        scale = self.scale * APPLIED_SHARE.get()
        return frozen.addmm_(rows @ self.down.to(dtype).T, self.up.to(dtype).T, alpha=scale)
