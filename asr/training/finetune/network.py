"""Whisper in PyTorch, frozen, with a low-rank update (Hu et al., 2021) beside some of its matrices."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.kernels.processor import instruction_set
from asr.support.arrays import Float32
from asr.training.attention import attend, causal_bias
from asr.training.gain.optimiser import has_bfloat16
from asr.training.low_rank import Arithmetic, LowRankLinear
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.features import encoder_input
from asr.whisper.native.encoder import thinned_positions

_PADDING_STRIDE = 8  # as in the native engine
_UPDATE_SCALE = 2.0
# Lengths are rounded up to these, as PyTorch compiles and keeps a kernel for every shape that it meets.
_POSITION_STEP, _TOKEN_STEP = 64, 16


def best_device() -> tuple[torch.device, Arithmetic]:
    """A GPU if there is one, and bfloat16 and int8 where the hardware multiplies them."""
    if torch.cuda.is_available():
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
        return torch.device("cuda"), Arithmetic(torch.bfloat16 if is_native else torch.float32)
    # The kernels run on one thread, which many threads of PyTorch's own products outrun.
    is_int8 = instruction_set() is not None and torch.get_num_threads() == 1
    return torch.device("cpu"), Arithmetic(torch.bfloat16 if has_bfloat16() else torch.float32, is_int8)


class _Norm(nn.Module):
    def __init__(self, checkpoint: Checkpoint, name: str) -> None:
        super().__init__()
        self.terms = nn.Buffer(torch.tensor(np.stack(checkpoint.linear(name))), persistent=False)

    def forward(self, hidden: Tensor) -> Tensor:
        return functional.layer_norm(hidden, hidden.shape[1:], *self.terms)


class _Layer(nn.Module):
    """Cross-attention gets no update: word times and the search's coverage rest on where it looks."""

    def __init__(
        self, checkpoint: Checkpoint, side: str, index: int, arithmetic: Arithmetic, rank: int
    ) -> None:
        super().__init__()
        prefix = f"{side}.layers.{index}"

        def linear(*names: str, rank: int = 0) -> LowRankLinear:
            return LowRankLinear(
                checkpoint, [f"{prefix}.{name}" for name in names], arithmetic, rank, _UPDATE_SCALE
            )

        self.heads = checkpoint.config[f"{side}_attention_heads"]
        self.self_norm = _Norm(checkpoint, f"{prefix}.self_attn_layer_norm")
        self.self_in = linear(*(f"self_attn.{part}_proj" for part in "qkv"), rank=rank)
        self.self_out = linear("self_attn.out_proj", rank=rank)
        self.feed_norm = _Norm(checkpoint, f"{prefix}.final_layer_norm")
        self.feed_in, self.feed_out = linear("fc1", rank=rank), linear("fc2", rank=rank)
        if side == "decoder":
            self.cross_norm = _Norm(checkpoint, f"{prefix}.encoder_attn_layer_norm")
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


class AdaptedWhisper(nn.Module):
    """Its parameters, and its `state_dict`, are the updates alone. They start at zero."""

    def __init__(self, checkpoint: Checkpoint, rank: int, arithmetic: Arithmetic) -> None:
        super().__init__()

        def table(array: Float32, dtype: torch.dtype = torch.float32) -> Tensor:
            return nn.Buffer(torch.tensor(array, dtype=dtype), persistent=False)

        def layers(side: str) -> nn.ModuleList:
            count = checkpoint.config[f"{side}_layers"]
            return nn.ModuleList(_Layer(checkpoint, side, index, arithmetic, rank) for index in range(count))

        self.stem = nn.ModuleList(
            LowRankLinear(checkpoint, [f"encoder.conv{n}"], arithmetic, 0) for n in (1, 2)
        )
        self.audio_positions = table(checkpoint.tensors["encoder.embed_positions.weight"])
        self.text_positions = table(checkpoint.tensors["decoder.embed_positions.weight"])
        self.embeddings = table(checkpoint.tensors["decoder.embed_tokens.weight"], torch.float16)
        self.projection = table(checkpoint.output_projection(), arithmetic.dtype)
        self.encoder, self.encoder_norm = layers("encoder"), _Norm(checkpoint, "encoder.layer_norm")
        self.decoder, self.decoder_norm = layers("decoder"), _Norm(checkpoint, "decoder.layer_norm")

    def forward(self, power: Float32, tokens: Sequence[int]) -> Tensor:
        """For mel powers (frames, bins), the logits (tokens, vocabulary) of what follows each token."""
        audio, log_counts = self._encode(power)
        padded = [*tokens, *[0] * (-len(tokens) % _TOKEN_STEP)][: len(self.text_positions)]
        hidden = self.embeddings[padded] + self.text_positions[: len(padded)]
        for layer in self.decoder:
            hidden = layer(hidden, log_counts, audio)
        states = self.decoder_norm(hidden).to(self.projection.dtype)
        return functional.linear(states, self.projection)[: len(tokens)].float()

    def updates(self) -> dict[str, tuple[Tensor, Tensor]]:
        """By the name of a weight in the checkpoint, two factors whose product is to be added to it."""
        return {
            f"{name}.weight": (_UPDATE_SCALE * up, linear.down.detach().cpu())
            for linear in self.modules()
            if isinstance(linear, LowRankLinear) and linear.rank
            for name, up in zip(linear.names, linear.up.detach().cpu().chunk(len(linear.names)), strict=True)
        }

    def _encode(self, power: Float32) -> tuple[Tensor, Tensor]:
        device, length = self.projection.device, len(power) // 2
        positions, counts = thinned_positions(length + -length % _POSITION_STEP, _PADDING_STRIDE)
        kept, log_counts = torch.tensor(positions, device=device), torch.tensor(counts, device=device).log()

        def patches(frames: Tensor, stride: int) -> Tensor:
            return functional.pad(frames, (0, 0, 1, 1)).unfold(0, 3, stride)

        features = torch.tensor(encoder_input(power), device=device)
        hidden = functional.gelu(self.stem[0](patches(features, 1).flatten(1)))
        hidden = functional.gelu(self.stem[1](patches(hidden, 2)[kept].flatten(1)))
        hidden = hidden + self.audio_positions[kept]
        for layer in self.encoder:
            hidden = layer(hidden, log_counts)
        return self.encoder_norm(hidden).to(self.projection.dtype), log_counts
