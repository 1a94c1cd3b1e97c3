"""What is kept of a network's log posteriors. It is all that leaves a device."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.kernels.decoding import summarise_logits
from asr.support.arrays import Float32, Indices

MOST_TOKENS = 32


class Posteriors(NamedTuple):
    """Each row's likeliest tokens with their log probabilities, the best first, and its entropy."""

    tokens: Indices
    scores: Float32
    entropies: Float32
    middle: "Posteriors | None" = None
    """Those of the middle layer, in a network that feeds them back."""
    third: Float32 | None = None
    """Granite's states after its third layer, for the speakers' embedding."""

    @staticmethod
    def of(logits: Float32) -> "Posteriors":
        """From (rows, all tokens), normalised or not."""
        count = logits.shape[1]
        if spare := -count % 32:
            logits = np.hstack([logits, np.full((len(logits), spare), -np.inf, np.float32)])
        mask = np.zeros(count + spare, np.float32)
        tokens, scores, _, entropies = summarise_logits(logits, mask, min(MOST_TOKENS, count))
        return Posteriors(tokens, scores, entropies)

    @property
    def frames(self) -> int:
        return len(self.tokens)

    def part(self, rows: slice | NDArray[np.intp]) -> "Posteriors":
        """Without the middle layer's."""
        return Posteriors(self.tokens[rows], self.scores[rows], self.entropies[rows])

    def stretched(self, factor: float) -> "Posteriors":
        """With evenly more or fewer frames, which leaves the texts' probabilities alone.

        The surest are doubled, or go if they only repeat the frame before.
        """
        best, counts = self.tokens[:, 0], np.ones(self.frames, int)
        costs = np.where((best == np.r_[-1, best[:-1]]) | (factor > 1), self.entropies, np.inf)
        for block in np.array_split(np.arange(self.frames), max(round(self.frames * abs(factor - 1)), 1)):
            if len(block) > 1 and costs[block].min() < np.inf:
                counts[block[costs[block].argmin()]] = 2 if factor > 1 else 0
        rows = np.repeat(np.arange(self.frames), counts)
        return self.part(rows)._replace(middle=self.middle and self.middle.part(rows))

    def put(self, first: int, other: "Posteriors") -> None:
        """Overwrite the rows from `first` on."""
        for own, new in zip(self[:3], other[:3], strict=True):
            own[first : first + len(new)] = new
