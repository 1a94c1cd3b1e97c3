"""Whisper's decoder in PyTorch, frozen, with gradients to the encoder's states."""

import torch
from torch import Tensor
from torch.nn import functional

from asr.training.adapter.network import attend, compute_dtype
from asr.whisper.checkpoint import Checkpoint

_LIKELY_TOKENS = 6144  # the student's logits are computed only for so many, which the teacher chooses
_FLATTENING = 3.0


class FrozenDecoder:
    def __init__(self, checkpoint: Checkpoint, end_token: int) -> None:
        def load(prefix: str, *names: str) -> tuple[Tensor, Tensor]:
            weight, bias = checkpoint.linear(*(f"decoder.{prefix}{name}" for name in names))
            dtype = torch.float32 if names[0].endswith("norm") else compute_dtype()
            return torch.tensor(weight, dtype=dtype), torch.tensor(bias, dtype=dtype)

        def layer(prefix: str) -> dict[str, tuple[Tensor, Tensor]]:
            norms = ("self_attn_layer_norm", "encoder_attn_layer_norm", "final_layer_norm")
            plain = ("self_attn.out_proj", "encoder_attn.q_proj", "encoder_attn.out_proj", "fc1", "fc2")
            return {name: load(prefix, name) for name in (*norms, *plain)} | {
                "qkv": load(prefix, *(f"self_attn.{part}_proj" for part in "qkv")),
                "memory": load(prefix, "encoder_attn.k_proj", "encoder_attn.v_proj"),
            }

        self._heads = checkpoint.config["decoder_attention_heads"]
        self._layers = [layer(f"layers.{index}.") for index in range(checkpoint.config["decoder_layers"])]
        self._norm = load("", "layer_norm")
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
        causal = torch.full((len(tokens),) * 2, -1e4).triu(1)
        for layer in self._layers:
            projected = functional.linear(_normalised(hidden, layer["self_attn_layer_norm"]), *layer["qkv"])
            read = attend(projected.chunk(3, dim=1), self._heads, causal)
            hidden = hidden + functional.linear(read, *layer["self_attn.out_proj"])
            normal = _normalised(hidden, layer["encoder_attn_layer_norm"])
            query = functional.linear(normal, *layer["encoder_attn.q_proj"])
            memory = functional.linear(audio, *layer["memory"]).chunk(2, dim=1)
            read = attend((query, *memory), self._heads, log_counts)
            hidden = hidden + functional.linear(read, *layer["encoder_attn.out_proj"])
            wide = functional.linear(_normalised(hidden, layer["final_layer_norm"]), *layer["fc1"])
            hidden = hidden + functional.linear(functional.gelu(wide), *layer["fc2"])
        return _normalised(hidden, self._norm)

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


def _normalised(hidden: Tensor, terms: tuple[Tensor, Tensor]) -> Tensor:
    return functional.layer_norm(hidden, hidden.shape[1:], *terms).to(compute_dtype())
