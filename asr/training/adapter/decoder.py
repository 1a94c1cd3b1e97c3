"""Whisper's decoder in PyTorch, frozen, with gradients to the encoder's states."""

import torch
from torch import Tensor

from asr.training.adapter.network import arithmetic
from asr.training.gain.optimiser import compute_dtype
from asr.training.layers import Norm, stack
from asr.whisper.checkpoint import Checkpoint

_LIKELY_TOKENS = 6144  # the student's logits are computed only for so many, which the teacher chooses
_FLATTENING = 3.0


class FrozenDecoder:
    def __init__(self, checkpoint: Checkpoint, end_token: int) -> None:
        self._layers = stack(checkpoint, "decoder", arithmetic())
        self._norm = Norm(checkpoint, "decoder.layer_norm")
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
        for layer in self._layers:
            hidden = layer(hidden, log_counts, audio)
        return self._norm(hidden).to(compute_dtype())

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
