"""The optimisation loop that all the networks share."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import fmean

import torch
from torch import Tensor, nn

logger = logging.getLogger(__name__)

_WARM_UP_STEPS = 40
_DECAY_SHARE = 0.6
_REPORT_STEPS = 50


def optimise(
    stage: str, network: nn.Module, batch_loss: Callable[[], Tensor], steps: int, rate: float
) -> None:
    """Muon for the hidden matrices, as it needs far fewer steps than Adam, and AdamW for the rest."""
    hidden = {name: p for name, p in network.named_parameters() if p.ndim == 2 and "head" not in name}
    others = [p for name, p in network.named_parameters() if name not in hidden]
    optimisers = [
        torch.optim.Muon(hidden.values(), rate, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, rate, betas=(0.9, 0.98), weight_decay=0, fused=True),
    ]
    losses = []
    for step in range(1, steps + 1):
        scale = min(step / _WARM_UP_STEPS, 1, (steps + 1 - step) / (_DECAY_SHARE * steps))
        loss = batch_loss()
        network.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * scale
            optimiser.step()
        losses.append(loss.item())
        if step % _REPORT_STEPS == 0:
            logger.info("%s: step %d, loss %.3f", stage, step, fmean(losses[-_REPORT_STEPS:]))


def compute_dtype() -> torch.dtype:
    return torch.bfloat16 if has_bfloat16() else torch.float32


def has_bfloat16() -> bool:
    return torch.cpu._is_avx512_bf16_supported()


def fast_precision() -> torch.autocast:
    return torch.autocast("cpu", torch.bfloat16, enabled=has_bfloat16())


@contextmanager
def without_subnormals() -> Iterator[None]:
    """They are slow. The mode is the thread's, so it must not outlast the training."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
