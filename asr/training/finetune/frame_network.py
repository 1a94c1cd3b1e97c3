"""What frame models share in fine-tuning: their tokens, their temperature, and the CTC loss."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor

from asr.frames.checkpoint import Checkpoint
from asr.frames.posteriors import MOST_TOKENS
from asr.training.finetune.frame_tokens import FrameTokens
from asr.training.finetune.network import Example, TunableNetwork, divergence
from asr.training.finetune.occupancy import ctc_occupancy

_MIDDLE_SHARE = 0.3  # of the loss, where the middle layer has posteriors too
_SHARPNESSES = np.geomspace(3, 0.5, 32).tolist()  # factors for the logits


class FrameNetwork(TunableNetwork):
    example_s = (8.0, 20.0)  # Longer ones take more memory, and a transducer's lattice grows with the square.

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__()
        self._tokens, self._tensors = FrameTokens(checkpoint), checkpoint.tensors

    def tokens(self, parts: Sequence[tuple[str, bool]]) -> list[tuple[int, bool]] | None:
        return self._tokens(parts)

    def resharpened(self, general: Iterable[Example], strength: float) -> dict[str, Tensor]:
        """With the temperature at which its posteriors have the plain model's entropy.

        Training flattens them on any speech, which the gate, arbiter and calibrator would take for errors.
        """
        wanted, entropies = 0.0, np.zeros(len(_SHARPNESSES))
        for example in general:
            with self.at_strength(0):
                wanted += _entropies(*self._answers(example), [1.0])[0]
            with self.at_strength(strength):
                entropies += _entropies(*self._answers(example), _SHARPNESSES)
        return self._sharper(float(np.interp(wanted, entropies, _SHARPNESSES))) if wanted else {}

    @abstractmethod
    def _answers(self, example: Example) -> tuple[Tensor, Tensor]:
        """Log posteriors of (places, tokens), and how much each place counts."""

    @abstractmethod
    def _sharper(self, factor: float) -> dict[str, Tensor]:
        """The tensors with which the tokens' logits are so many times as large."""

    def _stored(self, name: str) -> Tensor:
        return torch.tensor(self._tensors[name])


class CtcNetwork(FrameNetwork):
    @abstractmethod
    def forward(self, example: Example, *, is_varied: bool = False) -> list[Tensor]:
        """Log posteriors of (frames, tokens): the last layer's, then any of the middle's.

        If it `is_varied`, the network may distort its input, so as not to learn it by heart.
        """

    def loss(self, example: Example) -> Tensor:
        def loss(scores: Tensor) -> Tensor:
            own = scores[:, [self._tokens.blank, *example.tokens]]
            occupancy = ctc_occupancy(own, example.tokens)
            is_taught = occupancy @ own.new_tensor([True, *example.is_label])
            return -is_taught @ (occupancy * own).sum(1)

        return _mixed([loss(each) for each in self(example, is_varied=self.training)])

    def drift(self, example: Example) -> Tensor:
        with self.at_strength(0):
            plain = self(example)
        return _mixed([divergence(*pair).sum() for pair in zip(plain, self(example), strict=True)])

    def _answers(self, example: Example) -> tuple[Tensor, Tensor]:
        return (scores := self(example)[0]), scores.new_ones(len(scores))


def _entropies(scores: Tensor, weights: Tensor, factors: Sequence[float]) -> list[float]:
    best = scores.topk(min(MOST_TOKENS, scores.shape[1])).values
    posteriors = (best * best.new_tensor(factors)[:, None, None]).softmax(2)
    return (torch.special.entr(posteriors).sum(2) @ weights).tolist()


def _mixed(losses: Sequence[Tensor]) -> Tensor:
    return losses[0].lerp(losses[-1], _MIDDLE_SHARE)
