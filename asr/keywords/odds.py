"""From the evidence for a hit to its probability, by logistic regression."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.keywords.overlaps import without_overlaps

# From `python -m recipes search-weights`.
WEIGHTS_FOLDER = Path(__file__).parent / "models"
CONSTANT = "constant"
_MOST_GAIN = 20  # Of odds over the lattice's. The regression has seen few unlikely paths, and overrates some.


class Candidates(NamedTuple):
    """Possible hits of one term. `kind` names the weights that apply to the columns of `evidence`.

    `posteriors` are those of the paths, for hits in a lattice.
    """

    kind: str
    starts_s: np.ndarray
    ends_s: np.ndarray
    evidence: Mapping[str, np.ndarray | float]
    posteriors: np.ndarray | None = None

    def probabilities(self) -> np.ndarray:
        weights = shipped_weights(self.kind)
        log_odds = np.full(len(self.starts_s), weights[CONSTANT], float)
        for name, values in self.evidence.items():
            log_odds += weights[name] * values
        if self.posteriors is not None:
            with np.errstate(divide="ignore"):
                log_odds = np.minimum(log_odds, logit(self.posteriors.clip(0, 1), 0) + np.log(_MOST_GAIN))
        return np.exp(-np.logaddexp(0, -log_odds))


class Hits(NamedTuple):
    starts_s: np.ndarray
    ends_s: np.ndarray
    scores: np.ndarray


def best_hits(candidates: Sequence[Candidates], threshold: float) -> Hits:
    """In order of time, without overlaps."""
    rows = [np.array([each.starts_s, each.ends_s, each.probabilities()]).T for each in candidates]
    joined = np.concatenate([np.zeros((0, 3)), *rows])
    likely = joined[joined[:, 2] >= threshold]
    return Hits(*(likely[without_overlaps(*likely.T)] if len(likely) > 1 else likely).T)


def logit(probabilities: np.ndarray, margin: float = 0.002) -> np.ndarray:
    return np.log((probabilities + margin) / (1 - probabilities + margin))


@cache
def shipped_weights(kind: str) -> Mapping[str, float]:
    return json.loads((WEIGHTS_FOLDER / f"{kind}.json").read_text())
