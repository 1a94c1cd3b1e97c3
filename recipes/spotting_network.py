"""The network that scores the states of the shipped spotting model. It needs PyTorch."""

import argparse

import numpy as np
import torch

from asr.hmm.storage import load_model
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.pipeline.spotting.state_network import (
    DILATIONS,
    FRAME_STEP,
    INPUT_FRAMES,
    KIND,
    NATS_A_UNIT,
    SHIPPED_NETWORK,
    digest_of,
    network_input,
)
from asr.support.archive import write_archive
from recipes.output import target
from recipes.spotting_examples import training_examples

_WIDTH, _STEPS, _BATCH, _CROP = 192, 2000, 32, 96
_LEARNING_RATE = 0.006
_LEVEL_NATS, _COLOUR_NATS, _COLOUR_KNOTS = 0.8, 0.5, 5
_MOST_MASKED_BANDS = 4


class _Network(torch.nn.Module):
    """`StateNetwork` without padding. Linear layers are faster here than convolutions."""

    def __init__(self, inputs: int, states: int) -> None:
        super().__init__()
        self.first = torch.nn.Linear(INPUT_FRAMES * inputs, _WIDTH)
        self.middle = torch.nn.ModuleList(torch.nn.Linear(3 * _WIDTH, _WIDTH) for _ in DILATIONS)
        self.last = torch.nn.Linear(_WIDTH, states)

    def forward(self, spliced: torch.Tensor) -> torch.Tensor:
        hidden = self.first(spliced).relu()
        for dilation, layer in zip(DILATIONS, self.middle, strict=True):
            parts = hidden[:, : -2 * dilation], hidden[:, dilation:-dilation], hidden[:, 2 * dilation :]
            hidden = parts[1] + layer(torch.cat(parts, dim=2)).relu()
        return self.last(hidden)


def _batch(inputs: np.ndarray, states: np.ndarray, random: np.random.Generator) -> list[torch.Tensor]:
    """Crops with another level and colour, and a few bands masked (Park et al. 2019)."""
    bands, length = np.arange(inputs.shape[1] // 2), FRAME_STEP * (_CROP - 1) + INPUT_FRAMES
    frames = random.integers(len(states) - length, size=(_BATCH, 1)) + np.arange(length)
    knots = random.normal(0, _COLOUR_NATS, (_BATCH, _COLOUR_KNOTS)) + random.normal(
        0, _LEVEL_NATS, (_BATCH, 1)
    )
    colours = np.array([np.interp(bands, np.linspace(0, bands[-1], _COLOUR_KNOTS), row) for row in knots])
    lowest, count = random.integers([[[len(bands)]], [[_MOST_MASKED_BANDS + 1]]], size=(2, _BATCH, 1))
    shifts, kept = (
        torch.from_numpy(np.tile(each, 2)[:, None]).float()
        for each in (colours / NATS_A_UNIT, (bands < lowest) | (bands >= lowest + count))
    )
    crops = ((torch.from_numpy(inputs[frames]) + shifts) * kept).bfloat16()
    margin = INPUT_FRAMES // 2 + FRAME_STEP * sum(DILATIONS)
    labels = torch.from_numpy(states[frames[:, margin:-margin:FRAME_STEP]]).long()
    return [crops.unfold(1, INPUT_FRAMES, FRAME_STEP).transpose(2, 3).flatten(2), labels]


def _trained(inputs: np.ndarray, states: np.ndarray, state_count: int, steps: int) -> list[np.ndarray]:
    """The layers as `StateNetwork` holds them, giving log posteriors."""
    torch.manual_seed(0)
    network, random = _Network(inputs.shape[1], state_count), np.random.default_rng(0)
    layers = [network.first, *network.middle, network.last]
    matrices, biases = zip(*(layer.parameters() for layer in layers), strict=True)
    optimisers = (
        torch.optim.Muon(matrices[:-1], _LEARNING_RATE, weight_decay=0.05, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW([matrices[-1], *biases], _LEARNING_RATE),
    )
    for step in range(steps):
        spliced, labels = _batch(inputs, states, random)
        with torch.autocast("cpu", torch.bfloat16):
            logits = network(spliced)
        loss = torch.nn.functional.cross_entropy(logits.flatten(0, 1).float(), labels.flatten())
        network.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min((step + 1) / 50, 1 - step / steps)
            optimiser.step()
        if step % 100 == 0:
            print(f"step {step} of {steps}: loss {loss.item():.2f}", flush=True)
    return [
        torch.vstack([matrix.T, bias]).detach().numpy() for matrix, bias in zip(matrices, biases, strict=True)
    ]


def run(options: argparse.Namespace) -> None:
    model, examples = (
        load_model(SHIPPED_MODEL).acoustic,
        list(training_examples(1 if options.quick else None)),
    )
    inputs = [network_input(*np.array(example[:2], np.float32)).astype(np.float16) for example in examples]
    states, state_count = np.concatenate([example.states for example in examples]), len(model.stay)
    layers = _trained(np.concatenate(inputs), states, state_count, 2 if options.quick else _STEPS)
    # Dividing by the states' frequencies turns posteriors into likelihoods.
    layers[-1][-1] -= np.log(np.bincount(states, minlength=state_count) + 100)
    arrays = {f"layer_{index}": layer.astype(np.float16) for index, layer in enumerate(layers)}
    write_archive(target(options, SHIPPED_NETWORK), KIND, {"model": digest_of(model), **arrays})
