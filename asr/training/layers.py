"""Whisper's transformer layers in PyTorch, frozen, with low-rank updates."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.training.attention import attend, causal_bias
from asr.training.low_rank import Arithmetic, LowRankLinear
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.features import DYNAMIC_RANGE


class Norm(nn.Module):
    def __init__(self, checkpoint: Checkpoint, name: str) -> None:
        super().__init__()
        self.terms = nn.Buffer(torch.tensor(np.stack(checkpoint.linear(name))), persistent=False)

    def forward(self, hidden: Tensor) -> Tensor:
        return functional.layer_norm(hidden, hidden.shape[-1:], *self.terms.to(hidden.dtype))


class Layer(nn.Module):
    """Cross-attention gets no update: word times and the search's coverage rest on where it looks."""

    def __init__(
        self, checkpoint: Checkpoint, side: str, index: int, arithmetic: Arithmetic, rank: int, scale: float
    ) -> None:
        super().__init__()
        prefix = f"{side}.layers.{index}"

        def linear(*names: str, rank: int = 0) -> LowRankLinear:
            return LowRankLinear(checkpoint, [f"{prefix}.{name}" for name in names], arithmetic, rank, scale)

        self.heads = checkpoint.config[f"{side}_attention_heads"]
        self.self_norm = Norm(checkpoint, f"{prefix}.self_attn_layer_norm")
        self.self_in = linear(*(f"self_attn.{part}_proj" for part in "qkv"), rank=rank)
        self.self_out = linear("self_attn.out_proj", rank=rank)
        self.feed_norm = Norm(checkpoint, f"{prefix}.final_layer_norm")
        self.feed_in, self.feed_out = linear("fc1", rank=rank), linear("fc2", rank=rank)
        if side == "decoder":
            self.cross_norm = Norm(checkpoint, f"{prefix}.encoder_attn_layer_norm")
            self.cross_query = linear("encoder_attn.q_proj")
            self.cross_memory = linear("encoder_attn.k_proj", "encoder_attn.v_proj")
            self.cross_out = linear("encoder_attn.out_proj")

    def forward(
        self, hidden: Tensor, log_counts: Tensor | None = None, audio: Tensor | None = None
    ) -> Tensor:
        """`log_counts` weighs the audio's positions. The decoder's layers are given the encoded `audio`."""
        bias = log_counts if audio is None else causal_bias(len(hidden))
        projected = self.self_in(self.self_norm(hidden)).chunk(3, dim=-1)
        hidden = hidden + self.self_out(attend(projected, self.heads, bias))
        if audio is not None:
            projected = self.cross_query(self.cross_norm(hidden)), *self.cross_memory(audio).chunk(2, dim=1)
            hidden = hidden + self.cross_out(attend(projected, self.heads, log_counts))
        return hidden + self.feed_out(functional.gelu(self.feed_in(self.feed_norm(hidden))))


def stack(
    checkpoint: Checkpoint, side: str, arithmetic: Arithmetic, rank: int = 0, scale: float = 1
) -> nn.ModuleList:
    count = checkpoint.config[f"{side}_layers"]
    return nn.ModuleList(Layer(checkpoint, side, index, arithmetic, rank, scale) for index in range(count))


def compressed(power: Tensor) -> Tensor:
    """As `encoder_input` does to mel powers (..., frames, bins), but with gradients."""
    logs = power.clamp(min=1e-10).log10()
    return (torch.maximum(logs, logs.detach().amax(dim=(-2, -1), keepdim=True) - DYNAMIC_RANGE) + 4) / 4


def patches(frames: Tensor, stride: int) -> Tensor:
    """What each output of a convolution in the encoder's stem reads."""
    return functional.pad(frames, (0, 0, 1, 1)).unfold(-2, 3, stride).flatten(-2)
