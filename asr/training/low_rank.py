"""A checkpoint's frozen linear layers in PyTorch, with a low-rank update (Hu et al., 2021) beside them."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.whisper.checkpoint import Checkpoint


class LowRankLinear(nn.Module):
    """The checkpoint's layers `names`, stacked. With a rank, their weight is `weight + scale * up @ down`."""

    def __init__(
        self, checkpoint: Checkpoint, names: Sequence[str], dtype: torch.dtype, rank: int, scale: float = 1
    ) -> None:
        super().__init__()
        weight, bias = checkpoint.linear(*names)
        self.names, self.rank, self.scale = names, rank, scale
        self.weight = nn.Buffer(torch.tensor(weight, dtype=dtype).flatten(1), persistent=False)
        self.bias = nn.Buffer(torch.tensor(bias, dtype=dtype), persistent=False)
        if rank:
            outputs, inputs = self.weight.shape
            self.down = nn.Parameter((2 * torch.rand(rank, inputs) - 1) / inputs**0.5)
            self.up = nn.Parameter(torch.zeros(outputs, rank))

    def forward(self, rows: Tensor) -> Tensor:
        rows = rows.to(dtype := self.weight.dtype)
        frozen = functional.linear(rows, self.weight, self.bias)
        if not self.rank:
            return frozen
        return frozen.addmm_(rows @ self.down.to(dtype).T, self.up.to(dtype).T, alpha=self.scale)
