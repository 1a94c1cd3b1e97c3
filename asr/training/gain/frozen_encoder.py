"""Whisper's encoder in PyTorch, so that an error can be measured where it matters."""

import torch
from torch import Tensor
from torch.nn import functional

from asr.training.gain.optimiser import compute_dtype
from asr.training.layers import Layer, compressed, patches
from asr.training.low_rank import Arithmetic, LowRankLinear
from asr.whisper.checkpoint import Checkpoint


class FrozenEncoder:
    """The first layers of a Whisper encoder, for crops of any even length and with gradients to the input."""

    def __init__(self, checkpoint: Checkpoint, layers: int) -> None:
        arithmetic = Arithmetic(dtype := compute_dtype())
        self._stem = [LowRankLinear(checkpoint, [f"encoder.conv{n}"], arithmetic, 0) for n in (1, 2)]
        self._positions = torch.tensor(checkpoint.tensors["encoder.embed_positions.weight"], dtype=dtype)
        count = min(layers, checkpoint.config["encoder_layers"])
        self._layers = [Layer(checkpoint, "encoder", index, arithmetic, 0, 1) for index in range(count)]

    def __call__(self, power: Tensor) -> list[Tensor]:
        """Each layer's output for mel powers (examples, frames, bins)."""
        hidden = compressed(power).to(self._positions.dtype)
        for stride, convolution in enumerate(self._stem, start=1):
            hidden = functional.gelu(convolution(patches(hidden, stride)))
        outputs = [hidden + self._positions[: hidden.shape[1]]]
        for layer in self._layers:
            outputs.append(layer(outputs[-1]))
        return outputs[1:]

    def distance(self, power: Tensor, reference: Tensor) -> Tensor:
        """The squared error of the encodings relative to their variance. Deeper layers weigh more."""
        errors = []
        for actual, wanted in zip(self(power), self(reference), strict=True):
            # A few channels are far larger than the rest, and must not be all that counts.
            variance = wanted.float().var(dim=(0, 1))
            # Nor must a few frames, hence the logarithm.
            errors.append(((actual - wanted).float().square() / variance).mean(dim=2).log1p().mean())
        depth = torch.arange(1, len(errors) + 1)
        return (torch.stack(errors) * depth).sum() / depth.sum()
