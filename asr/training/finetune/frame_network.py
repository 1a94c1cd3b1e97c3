"""What frame models share in fine-tuning: their tokens, and the CTC loss."""

from abc import abstractmethod
from collections.abc import Sequence

from torch import Tensor

from asr.frames.checkpoint import Checkpoint
from asr.training.finetune.frame_tokens import FrameTokens
from asr.training.finetune.network import Example, TunableNetwork, divergence
from asr.training.finetune.occupancy import ctc_occupancy

_MIDDLE_SHARE = 0.3  # of the loss, where the middle layer has posteriors too


class FrameNetwork(TunableNetwork):
    example_s = (8.0, 20.0)  # Longer ones take more memory, and a transducer's lattice grows with the square.

    def __init__(self, checkpoint: Checkpoint) -> None:
        super().__init__()
        self._tokens = FrameTokens(checkpoint)

    def tokens(self, parts: Sequence[tuple[str, bool]]) -> list[tuple[int, bool]] | None:
        return self._tokens(parts)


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
        with self.plain():
            plain = self(example)
        return _mixed([divergence(*pair).sum() for pair in zip(plain, self(example), strict=True)])


def _mixed(losses: Sequence[Tensor]) -> Tensor:
    return losses[0].lerp(losses[-1], _MIDDLE_SHARE)
