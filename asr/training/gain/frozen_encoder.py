"""Whisper's encoder in PyTorch, so that an error can be measured where it matters."""

import torch
from torch import Tensor
from torch.nn import functional

from asr.training.gain.optimiser import has_bfloat16
from asr.whisper.checkpoint import Checkpoint

_HEAD_WIDTH = 64
_DYNAMIC_RANGE = 8.0


class FrozenEncoder:
    """The first layers of a Whisper encoder, for crops of any even length and with gradients to the input."""

    def __init__(self, checkpoint: Checkpoint, layers: int) -> None:
        dtype = torch.bfloat16 if has_bfloat16() else torch.float32

        def load(*names: str) -> tuple[Tensor, Tensor]:
            weight, bias = checkpoint.linear(*(f"encoder.{name}" for name in names))
            return torch.tensor(weight, dtype=dtype), torch.tensor(bias, dtype=dtype)

        self._stem = [load("conv1"), load("conv2")]
        self._positions = torch.tensor(checkpoint.tensors["encoder.embed_positions.weight"], dtype=dtype)
        self._layers = [
            {"qkv": load(*(f"layers.{index}.self_attn.{part}_proj" for part in "qkv"))}
            | {
                name: load(f"layers.{index}.{name}")
                for name in ("self_attn_layer_norm", "self_attn.out_proj", "final_layer_norm", "fc1", "fc2")
            }
            for index in range(min(layers, checkpoint.config["encoder_layers"]))
        ]

    def __call__(self, power: Tensor) -> list[Tensor]:
        """Each layer's output for mel powers (examples, frames, bins)."""
        logs = power.clamp(min=1e-10).log10()
        logs = torch.maximum(logs, logs.detach().amax(dim=(1, 2), keepdim=True) - _DYNAMIC_RANGE)
        hidden = ((logs + 4) / 4).to(self._positions.dtype)
        for stride, (weight, bias) in enumerate(self._stem, start=1):
            patches = functional.pad(hidden, (0, 0, 1, 1)).unfold(1, 3, stride).flatten(2)
            hidden = functional.gelu(functional.linear(patches, weight.flatten(1), bias))
        outputs = [hidden + self._positions[: hidden.shape[1]]]
        for layer in self._layers:
            outputs.append(_transform(outputs[-1], layer))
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


def _transform(hidden: Tensor, layer: dict[str, tuple[Tensor, Tensor]]) -> Tensor:
    examples, frames, width = hidden.shape
    normal = functional.layer_norm(hidden, (width,), *layer["self_attn_layer_norm"])
    projected = functional.linear(normal, *layer["qkv"]).reshape(examples, frames, 3, -1, _HEAD_WIDTH)
    attended = functional.scaled_dot_product_attention(*projected.permute(2, 0, 3, 1, 4))
    hidden = hidden + functional.linear(attended.transpose(1, 2).flatten(2), *layer["self_attn.out_proj"])
    normal = functional.layer_norm(hidden, (width,), *layer["final_layer_norm"])
    return hidden + functional.linear(
        functional.gelu(functional.linear(normal, *layer["fc1"])), *layer["fc2"]
    )
