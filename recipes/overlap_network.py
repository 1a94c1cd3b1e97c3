"""Trains the network that hears two people at once. It needs PyTorch."""

from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray
from torch import nn

from asr.speakers.overlap import DILATIONS
from asr.support.arrays import Float32

_WIDTHS = (96, 64, 64, 2)
_BATCH, _POSITIONS = 48, 40


def fit_overlap(
    frames: NDArray[np.int8], talkers: Float32, steps: int
) -> tuple[Float32, Float32, list[Float32]]:
    """The matrix and offset that project frames, then the layers. `talkers` is as in a `Scene`."""
    torch.manual_seed(0)
    rng, sample = np.random.default_rng(0), frames[:: len(frames) // 20_000 + 1].astype(np.float32)
    mean, scale = sample.mean(axis=0), 1 / (sample.std(axis=0) + 2)
    first = nn.Linear(len(mean), _WIDTHS[0])
    layers = [
        nn.Conv1d(*sizes, 3, 1, each, each) for sizes, each in zip(pairwise(_WIDTHS), DILATIONS, strict=True)
    ]
    network = nn.Sequential(nn.Dropout(0.1), *(part for layer in layers for part in (nn.ReLU(), layer)))
    groups = [{"params": list(part.parameters())} for part in (first, network)]
    optimiser = torch.optim.AdamW(groups, weight_decay=0.2)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, [1.5e-3, 4e-3], steps, pct_start=0.1)
    centre, scales = (torch.from_numpy(each).bfloat16() for each in (mean, scale))
    for _ in range(steps):
        rows = rng.integers(len(frames) - _POSITIONS, size=(_BATCH, 1)) + np.arange(_POSITIONS)
        with torch.autocast("cpu", torch.bfloat16):
            projected = first(torch.from_numpy(frames[rows]).bfloat16().sub_(centre).mul_(scales))
        # Learning where anyone speaks helps it to tell a second voice from noise.
        logits = network(projected.float().transpose(1, 2)).transpose(1, 2).flip(2)
        losses = nn.functional.binary_cross_entropy_with_logits(
            logits, torch.from_numpy(talkers[rows]), reduction="none"
        )
        optimiser.zero_grad()
        (losses * torch.tensor([0.2, 1])).mean().backward()
        optimiser.step()
        schedule.step()
    with torch.no_grad():
        matrix = first.weight.numpy(force=True).T * scale[:, None]
        folded = [
            torch.vstack([layer.weight.permute(2, 1, 0).flatten(0, 1), layer.get_parameter("bias")]).numpy()
            for layer in layers
        ]
        return matrix, mean @ matrix - first.bias.numpy(force=True), [*folded[:-1], folded[-1][:, :1]]
