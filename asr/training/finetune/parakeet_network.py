"""Parakeet for fine-tuning: transformers' network, with updates in its conformer layers."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from transformers import AutoModelForCTC, ParakeetForTDT

from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.gpu.features import Batch, parakeet_batch
from asr.gpu.models import load_model
from asr.support.arrays import Float32
from asr.training.finetune.frame_network import CtcNetwork, FrameNetwork
from asr.training.finetune.network import UPDATE_SCALE, Example, divergence
from asr.training.finetune.occupancy import tdt_occupancy
from asr.training.low_rank import Arithmetic, LowRankLinear

_LEAST_OCCUPANCY = 1e-3
_HOP_STEP = 128  # Lengths are rounded up, as PyTorch compiles kernels for every shape and keeps only so many.
_FRAMES_AT_ONCE = 8  # of a transducer's lattice, whose logits would take gigabytes


class _AdaptedParakeet(FrameNetwork):
    def __init__(self, checkpoint: ParakeetCheckpoint, rank: int, arithmetic: Arithmetic) -> None:
        super().__init__(checkpoint)
        self._features, self._bins = checkpoint.features, checkpoint.config.encoder_config.num_mel_bins
        kind = ParakeetForTDT if checkpoint.is_transducer else AutoModelForCTC
        self.model = load_model(
            kind, checkpoint.name, checkpoint.folder, torch.device("cpu"), arithmetic.dtype
        )
        arithmetic = arithmetic._replace(is_rotated=True)
        for name in [name for name, each in self.model.named_modules() if type(each) is nn.Linear]:
            # The keys of distances do not depend on the audio.
            is_updated = name.startswith("encoder.layers.") and "relative" not in name
            own = _Linear(_Stored(self.model), [name], arithmetic, rank * is_updated, UPDATE_SCALE)
            self.model.set_submodule(name, own)

    def _inputs(self, samples: Float32) -> Batch:
        rows, mask = parakeet_batch([samples], self._features, self._bins, self.model.device)
        padding = (0, -mask.shape[1] % _HOP_STEP)
        return functional.pad(rows.to(self.model.dtype), (0, 0, *padding)), functional.pad(mask, padding)

    def _sharper(self, factor: float) -> dict[str, Tensor]:
        """A transducer's durations stay as they are."""
        head = "joint.head" if isinstance(self.model, ParakeetForTDT) else "ctc_head"
        tensors = {name: self._stored(name) for name in (f"{head}.weight", f"{head}.bias")}
        for tensor in tensors.values():
            tensor[: self.model.config.vocab_size] *= factor
        return tensors


class AdaptedCtc(_AdaptedParakeet, CtcNetwork):
    def forward(self, example: Example, *, is_varied: bool = False) -> list[Tensor]:
        inputs, mask = self._inputs(example.samples)
        frames = int(self.model._get_subsampling_output_length(mask.sum()))
        return [self.model(inputs, mask).logits[0, :frames].float().log_softmax(1)]


class AdaptedTransducer(_AdaptedParakeet):
    """The whole lattice is scored without gradients, and then the few nodes on likely paths with them."""

    def loss(self, example: Example) -> Tensor:
        frames, predictions = self._sides(example)
        (times, places), occupancy = self._nodes(frames, predictions, example)
        following = self._following(example)[places]
        scores = self._on_path(self._joined(frames[times], predictions[places]), following)
        return -scores.new_tensor([*example.is_label, True])[places] @ (occupancy * scores).sum(1)

    def drift(self, example: Example) -> Tensor:
        with self.at_strength(0):
            frames, predictions = self._sides(example)
            (times, places), occupancy = self._nodes(frames, predictions, example)
            plain = self._joined(frames[times], predictions[places])
        tuned = self._joined(self._sides(example)[0][times], predictions[places])
        return occupancy[:, :2].sum(1) @ divergence(plain, tuned)

    def _answers(self, example: Example) -> tuple[Tensor, Tensor]:
        frames, predictions = self._sides(example)
        (times, places), occupancy = self._nodes(frames, predictions, example)
        scores = self._joined(frames[times], predictions[places])
        return scores[:, : self.model.config.vocab_size], occupancy[:, :2].sum(1)

    def _sides(self, example: Example) -> tuple[Tensor, Tensor]:
        """What the joint network reads of each frame, and of each number of tokens."""
        encoded = self.model.get_audio_features(*self._inputs(example.samples))
        written = torch.tensor([[self._tokens.blank, *example.tokens]], device=self.model.device)
        return encoded.pooler_output[0, : int(encoded.attention_mask.sum())], self.model.decoder(written)[0]

    def _joined(self, frames: Tensor, predictions: Tensor) -> Tensor:
        """Log probabilities of the tokens, then of the durations."""
        logits = self.model.joint(predictions, frames).float()
        sides = logits.tensor_split([self.model.config.vocab_size], -1)
        return torch.cat([each.log_softmax(-1) for each in sides], -1)

    def _following(self, example: Example) -> Tensor:
        return torch.tensor([*example.tokens, self._tokens.blank], device=self.model.device)

    def _on_path(self, scores: Tensor, following: Tensor) -> Tensor:
        """Those of the blank, of the token that follows, and of the durations."""
        token = scores.gather(-1, following.expand(scores.shape[:-1])[..., None])
        return torch.cat(
            [scores[..., [self._tokens.blank]], token, scores[..., self.model.config.vocab_size :]], -1
        )

    @torch.no_grad()
    def _nodes(self, frames: Tensor, predictions: Tensor, example: Example) -> tuple[Any, Tensor]:
        """The frames and places of those that matter, and their occupancy."""
        following, durations = self._following(example), np.array(self.model.config.durations, np.int32)
        joined = (self._joined(each[:, None], predictions) for each in frames.split(_FRAMES_AT_ONCE))
        scores = torch.cat([self._on_path(each, following) for each in joined])
        occupancy = scores.new_tensor(tdt_occupancy(scores.cpu().numpy(), durations))
        nodes = (occupancy[..., :2].sum(-1) > _LEAST_OCCUPANCY).nonzero(as_tuple=True)
        return nodes, occupancy[nodes]


class _Linear(LowRankLinear):
    def forward(self, rows: Tensor) -> Tensor:
        return super().forward(rows.flatten(0, -2)).unflatten(0, rows.shape[:-1])


class _Stored(NamedTuple):
    model: nn.Module

    def linear(self, *names: str) -> tuple[Float32, Float32]:
        layer: Any = self.model.get_submodule(*names)
        bias = torch.zeros(layer.out_features) if layer.bias is None else layer.bias
        return layer.weight.float().numpy(), bias.float().numpy()
