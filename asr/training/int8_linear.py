"""A frozen linear layer in PyTorch, multiplied in int8 by the native kernels, forwards and backwards.

That is twice as fast as bfloat16, and its rounding is the one that the trained model meets at run time.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from asr.kernels import rotation
from asr.kernels.linear import Linear
from asr.kernels.preparation import Preparation
from asr.support.arrays import Float32

_ROWS = 192  # at a time, so that their float32 copies stay in the cache


class Int8Linear:
    """Both sides of `weight` must be multiples of 32."""

    def __init__(self, weight: Float32, bias: Float32, is_rotated: bool = False) -> None:
        self.plain = _Matrix(weight, bias, is_rotated)
        self.transposed = _Matrix(torch.tensor(weight).T.contiguous().numpy(), None, is_rotated)

    def __call__(self, rows: Tensor) -> Tensor:
        return _Product.apply(rows, self)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, layer: Int8Linear) -> Tensor:
        context.layer = layer
        return layer.plain(rows)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return context.layer.transposed(gradients[0]), None


class _Matrix:
    def __init__(self, weight: Float32, bias: Float32 | None, is_rotated: bool) -> None:
        self._width, inputs = weight.shape
        self._before = Preparation(rotates=is_rotated and inputs % rotation.BLOCK == 0)
        bias = np.zeros(self._width, np.float32) if bias is None else bias
        self._linear = Linear.quantise(rotation.rotated(weight) if self._before.rotates else weight, bias)

    def __call__(self, rows: Tensor) -> Tensor:
        if rows.dtype == torch.float32:
            product = self._linear(rows.detach().contiguous().numpy(), self._before)
            return torch.from_numpy(product[:, : self._width])
        out = rows.new_empty(len(rows), self._width)
        for own, part in zip(out.split(_ROWS), rows.detach().split(_ROWS), strict=True):
            product = self._linear(part.float().contiguous().numpy(), self._before)
            own.copy_(torch.from_numpy(product[:, : self._width]))
        return out
