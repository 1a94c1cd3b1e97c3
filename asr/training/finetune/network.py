"""What the trainer knows of a network: frozen weights, and low-rank updates (Hu et al., 2021)."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.kernels.processor import instruction_set
from asr.support.arrays import Float32
from asr.training.gain.optimiser import has_bfloat16
from asr.training.low_rank import APPLIED_SHARE, Arithmetic, LowRankLinear

UPDATE_SCALE = 2.0

Updates = dict[str, tuple[Tensor, Tensor]]
"""By the name of a weight in the checkpoint, two factors whose product is to be added to it."""


class Example(NamedTuple):
    samples: Float32
    language: str
    tokens: Sequence[int]
    is_label: Sequence[bool]
    """For each token. The others are only context."""


def best_device() -> tuple[torch.device, Arithmetic]:
    """A GPU if there is one, and bfloat16 and int8 where the hardware multiplies them."""
    if torch.cuda.is_available():
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.device("cuda"), Arithmetic(torch.bfloat16 if is_native else torch.float32)
    # A kernel runs on one thread, which more than two of PyTorch's own outrun.
    is_int8 = instruction_set() is not None and torch.get_num_threads() <= 2
    return torch.device("cpu"), Arithmetic(torch.bfloat16 if has_bfloat16() else torch.float32, is_int8)


class TunableNetwork(nn.Module, ABC):
    """Only the updates take gradients, and they start at zero. Losses are sums over an example, in nats."""

    example_s = (8.0, 30.0)
    """The range of lengths to which phrases are joined."""
    steps_at_once = 1
    """So many steps take their gradients at the same weights, so that threads can share them."""
    threads = 1
    """For those steps. Each thread holds an example's activations."""

    @abstractmethod
    def tokens(self, parts: Sequence[tuple[str, bool]]) -> list[tuple[int, bool]] | None:
        """Of a text's parts, each with its part's flag. None if the model cannot write the text."""

    @abstractmethod
    def loss(self, example: Example) -> Tensor: ...

    @abstractmethod
    def drift(self, example: Example) -> Tensor:
        """How far its answers have moved from the plain model's."""

    def resharpened(self, general: Iterable[Example], strength: float) -> dict[str, Tensor]:
        """Any of the checkpoint's tensors that must change too, for it to be as sure as the plain model."""
        return {}

    def trained(self) -> dict[str, nn.Parameter]:
        return {name: each for name, each in self.named_parameters() if each.requires_grad}

    def updates(self) -> Updates:
        return {
            f"{name}.weight": (linear.scale * up, linear.down.detach().cpu())
            for linear in self._updated()
            for name, up in zip(linear.names, linear.up.detach().cpu().chunk(len(linear.names)), strict=True)
        }

    @contextmanager
    def at_strength(self, strength: float) -> Iterator[None]:
        """With that share of the updates, and without gradients."""
        earlier = APPLIED_SHARE.set(strength)
        try:
            with torch.no_grad():
                yield
        finally:
            APPLIED_SHARE.reset(earlier)

    def _updated(self) -> list[LowRankLinear]:
        return [each for each in self.modules() if isinstance(each, LowRankLinear) and each.rank]


def divergence(plain: Tensor, tuned: Tensor) -> Tensor:
    """Kullback-Leibler's, for each row of log probabilities."""
    return functional.kl_div(tuned, plain, reduction="none", log_target=True).sum(-1)
