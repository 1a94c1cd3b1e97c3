"""Whisper's transformer layers in PyTorch, frozen, with low-rank updates."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.training.attention import attend, causal_bias
from asr.training.low_rank import Arithmetic, LowRankLinear
from asr.whisper.checkpoint import Checkpoint


class Norm(nn.Module):
    def __init__(self, checkpoint: Checkpoint, name: str) -> None:
        super().__init__()
        self.terms = nn.Buffer(torch.tensor(np.stack(checkpoint.linear(name))), persistent=False)

    def forward(self, hidden: Tensor) -> Tensor:
        return functional.layer_norm(hidden, hidden.shape[1:], *self.terms)


class Layer(nn.Module):
    """Cross-attention gets no update: word times and the search's coverage rest on where it looks."""

    def __init__(
        self,
        checkpoint: Checkpoint,
        side: str,
        index: int,
        arithmetic: Arithmetic,
        rank: int,
        scale: float = 1,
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

    def forward(self, hidden: Tensor, log_counts: Tensor, audio: Tensor | None = None) -> Tensor:
        """`log_counts` weighs the audio's positions. The decoder's layers are given the encoded `audio`."""
        bias = log_counts if audio is None else causal_bias(len(hidden))
        projected = self.self_in(self.self_norm(hidden)).chunk(3, dim=1)
        hidden = hidden + self.self_out(attend(projected, self.heads, bias))
        if audio is not None:
            projected = self.cross_query(self.cross_norm(hidden)), *self.cross_memory(audio).chunk(2, dim=1)
            hidden = hidden + self.cross_out(attend(projected, self.heads, log_counts))
        return hidden + self.feed_out(functional.gelu(self.feed_in(self.feed_norm(hidden))))
