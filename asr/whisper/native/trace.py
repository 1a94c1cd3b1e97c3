"""What a search computed for each of its hypotheses, so that aligning one of them needs no further pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asr.support.arrays import Float32


class Prediction(NamedTuple):
    """What the decoder makes of the tokens so far."""

    focus: Float32
    log_probabilities: dict[int, float]  # of the best next tokens
    entropy: float


class Forced(NamedTuple):
    """The decoder on a known sequence of n tokens."""

    first_state: Float32  # that of the prompt's first token
    focus: Float32  # (n + 1, keys)
    log_probabilities: Float32  # (views + 1, n): all views together, then each alone
    entropies: Float32  # (n,)


@dataclass
class Trace:
    """Of a search of one view."""

    first_state: Float32
    predictions: dict[tuple[int, ...], Prediction] = field(default_factory=dict)

    def forced(self, tokens: Sequence[int]) -> Forced | None:
        """None unless the search followed just these tokens, which a consensus of its paths need not."""
        steps = []
        for length in range(len(tokens) + 1):
            if (step := self.predictions.get(tuple(tokens[:length]))) is None:
                return None
            steps.append(step)
        scores = [step.log_probabilities[token] for step, token in zip(steps, tokens, strict=False)]
        return Forced(
            self.first_state,
            np.stack([step.focus for step in steps]),
            np.array([scores, scores], np.float32),
            np.array([step.entropy for step in steps[:-1]], np.float32),
        )
