"""How much a phonetic path may cost and still be a hit, by the most that its surroundings can add.

What they add to the log odds is counted in levels. Every rounding errs towards a hit.
"""

import math
from functools import cache

import numpy as np

from asr.keywords.finder import SAME_SOUND_COST, term_evidence
from asr.keywords.odds import CONSTANT, logit, shipped_weights
from asr.keywords.phonetic_paths import PhoneticPattern
from asr.keywords.sketch import FULL_CONFIDENCE
from asr.keywords.terms import Term
from asr.keywords.word_graph import LEAST_PROBABILITY

_LEVEL_NATS = 1 / 16
_SLACK = 1e-4


class Levels:
    """A cell's level is the sum of its entries in `there` and `oov`, and maybe of `nearby`."""

    def __init__(self) -> None:
        weights = shipped_weights("phonetic")
        floors = np.arange(FULL_CONFIDENCE + 1) / FULL_CONFIDENCE
        # A span that overlaps no word counts as even odds.
        low, slope = np.minimum(floors, 0.5), weights["confidence there"]
        nats = [
            np.maximum(slope * logit(low), slope * logit(np.ones(1))),
            *(np.array([0.0, max(weights[name], 0.0)]) for name in ("oov word", "spelled nearby")),
        ]
        tables = [np.ceil((each - each.min()) / _LEVEL_NATS).astype(np.int32) for each in nats]
        self.there, self.oov, (_, self.nearby) = tables
        count = sum(int(table.max()) for table in tables) + 1
        self.nats = sum(each.min() for each in nats) + np.arange(count) * _LEVEL_NATS


@cache
def levels() -> Levels:
    return Levels()


def cost_limits(term: Term, pattern: PhoneticPattern, threshold: float) -> np.ndarray:
    """For each level, the highest cost of a hit where the term itself is not spelled. Negative if none."""
    weights, phones = shipped_weights("phonetic"), len(pattern.phones)
    slope = -(weights["cost"] + weights["cost a phone"] / phones)
    if threshold <= 0 or slope <= 0:
        return np.full(len(levels().nats), pattern.budget + _SLACK)
    best = weights[CONSTANT] + sum(
        weights[name] * value for name, value in term_evidence(term, phones).items()
    )
    best += max(weights["posterior"] * math.log(LEAST_PROBABILITY), 0)
    needed = min(threshold, 1 - _SLACK)
    spare = best + levels().nats - math.log(needed / (1 - needed))
    same_sound = np.minimum((spare + weights["same sound"]) / slope, SAME_SOUND_COST)
    return np.minimum(np.maximum(spare / slope, same_sound), pattern.budget) + _SLACK
