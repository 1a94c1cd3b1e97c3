"""A frozen linear layer in PyTorch, multiplied in int8 by the native kernels, forwards and backwards.

That is twice as fast as bfloat16, and its rounding is the one that the trained model meets at run time.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from asr.kernels.linear import Linear
from asr.support.arrays import Float32

_ROWS = 192  # at a time, so that their float32 copies stay in the cache


class Int8Linear:
    """Both sides of `weight` must be multiples of 32."""

    def __init__(self, weight: Float32, bias: Float32) -> None:
        self.outputs, self.inputs = weight.shape
        self.plain = Linear.quantise(weight, bias)
        self.transposed = Linear.quantise(np.ascontiguousarray(weight.T), np.zeros(self.inputs, np.float32))

    def __call__(self, rows: Tensor) -> Tensor:
        return _Product.apply(rows, self)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, layer: Int8Linear) -> Tensor:
        context.layer = layer
        return _multiplied(rows, layer.plain, layer.outputs)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return _multiplied(gradients[0], context.layer.transposed, context.layer.inputs), None


def _multiplied(rows: Tensor, linear: Linear, width: int) -> Tensor:
    out = rows.new_empty(len(rows), width)
    for own, part in zip(out.split(_ROWS), rows.detach().split(_ROWS), strict=True):
        own.copy_(torch.from_numpy(linear(part.float().contiguous().numpy())[:, :width]))
    return out
