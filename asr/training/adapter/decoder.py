"""Whisper's decoder in PyTorch, frozen, with gradients to the encoder's states."""

import torch
from torch import Tensor
from torch.nn import functional

from asr.training.adapter.network import arithmetic, compute_dtype, norm_terms, normalised
from asr.training.attention import attend, causal_bias
from asr.training.low_rank import LowRankLinear
from asr.whisper.checkpoint import Checkpoint

_LIKELY_TOKENS = 6144  # the student's logits are computed only for so many, which the teacher chooses
_FLATTENING = 3.0


class _Layer:
    def __init__(self, checkpoint: Checkpoint, index: int) -> None:
        prefix = f"decoder.layers.{index}"

        def linear(*names: str) -> LowRankLinear:
            return LowRankLinear(checkpoint, [f"{prefix}.{name}" for name in names], arithmetic(), 0)

        self._heads = checkpoint.config["decoder_attention_heads"]
        self._self_norm, self._cross_norm, self._feed_norm = (
            norm_terms(checkpoint, f"{prefix}.{name}_layer_norm")
            for name in ("self_attn", "encoder_attn", "final")
        )
        self._self_in = linear(*(f"self_attn.{part}_proj" for part in "qkv"))
        self._memory = linear("encoder_attn.k_proj", "encoder_attn.v_proj")
        self._query, self._cross_out = linear("encoder_attn.q_proj"), linear("encoder_attn.out_proj")
        self._self_out, self._feed_in, self._feed_out = map(linear, ("self_attn.out_proj", "fc1", "fc2"))

    def __call__(self, hidden: Tensor, causal: Tensor, audio: Tensor, log_counts: Tensor) -> Tensor:
        projected = self._self_in(normalised(hidden, self._self_norm)).chunk(3, dim=1)
        hidden = hidden + self._self_out(attend(projected, self._heads, causal))
        projected = self._query(normalised(hidden, self._cross_norm)), *self._memory(audio).chunk(2, dim=1)
        hidden = hidden + self._cross_out(attend(projected, self._heads, log_counts))
        return hidden + self._feed_out(functional.gelu(self._feed_in(normalised(hidden, self._feed_norm))))


class FrozenDecoder:
    def __init__(self, checkpoint: Checkpoint, end_token: int) -> None:
        self._layers = [_Layer(checkpoint, index) for index in range(checkpoint.config["decoder_layers"])]
        self._norm = norm_terms(checkpoint, "decoder.layer_norm")
        self._embeddings = torch.tensor(
            checkpoint.tensors["decoder.embed_tokens.weight"], dtype=torch.float16
        )
        self._positions = torch.tensor(checkpoint.tensors["decoder.embed_positions.weight"])
        # The search never writes the control tokens that follow the end token.
        self._projection = torch.tensor(
            checkpoint.output_projection()[: end_token + 1], dtype=compute_dtype()
        )

    def __call__(self, tokens: Tensor, audio: Tensor, log_counts: Tensor) -> Tensor:
        """The last states (tokens, width). `log_counts` weighs the positions of `audio`."""
        hidden, audio = self._embeddings[tokens] + self._positions[: len(tokens)], audio.to(compute_dtype())
        causal = causal_bias(len(tokens))
        for layer in self._layers:
            hidden = layer(hidden, causal, audio, log_counts)
        return normalised(hidden, self._norm).to(compute_dtype())

    def divergence(self, states: Tensor, teacher_logits: Tensor) -> Tensor:
        """KL(teacher, student) of the next token, summed over the rows."""
        logits = teacher_logits[:, : len(self._projection)]
        likely = (
            (logits / _FLATTENING)
            .softmax(dim=1)
            .sum(dim=0)
            .topk(min(_LIKELY_TOKENS, logits.shape[1]))
            .indices
        )
        wanted = logits[:, likely].log_softmax(dim=1)
        actual = (states @ self._projection[likely].T).float().log_softmax(dim=1)
        return (wanted.exp() * (wanted - actual)).sum()
