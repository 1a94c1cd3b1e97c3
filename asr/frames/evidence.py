"""What the searches of an excerpt's views say of a word."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.lattice.posteriors import arc_posteriors
from asr.records import Seconds
from asr.support.arrays import Float32

_LEAST_POSTERIOR = 1e-5
_BORDER_FRAMES = 1  # where the space after a word is decided, and the blank before it


class ViewEvidence:
    """`certainties` are (frames, 2): the best token's log probability, and the entropy."""

    def __init__(self, lattice: Lattice, certainties: Float32, frame_s: Seconds) -> None:
        self.lattice, self._certainties, self._frame_s = lattice, certainties, frame_s
        self._arcs: dict[str, list[tuple[Seconds, Seconds, float]]] = defaultdict(list)
        columns = (each.tolist() for each in (lattice.starts_s, lattice.ends_s, arc_posteriors(lattice)))
        for word, arc in zip(lattice.words, zip(*columns, strict=True), strict=True):
            self._arcs[word_key(word)].append(arc)

    def entropy_per_letter(self) -> float:
        """In nats. One of each is added, so that a view which is sure of silence does not seem clear."""
        letters = sum(len(word) * posterior for word, arcs in self._arcs.items() for *_, posterior in arcs)
        return float((self._certainties[:, 1].sum() + 1) / (letters + 1))

    def posterior(self, slot: Slot) -> float:
        """That the slot's word is said at its middle."""
        middle_s, reach_s = (slot.start_s + slot.end_s) / 2, self._frame_s / 2
        arcs = self._arcs.get(word_key(slot.rivals[0].text), ())
        mass = sum(
            posterior
            for start_s, end_s, posterior in arcs
            if start_s - reach_s <= middle_s <= end_s + reach_s
        )
        return min(max(mass, _LEAST_POSTERIOR), 1.0)

    def certainties(self, slot: Slot) -> Float32:
        first = min(max(int(slot.start_s / self._frame_s) - _BORDER_FRAMES, 0), len(self._certainties) - 1)
        return self._certainties[first : math.ceil(slot.end_s / self._frame_s) + _BORDER_FRAMES]


def word_evidence(slot: Slot, views: Sequence[ViewEvidence]) -> dict[str, float]:
    """Under the names of docs/recognisers.md. A frame counts as a token, with its mean over the views."""
    posteriors = [view.posterior(slot) for view in views]
    certainties = [view.certainties(slot) for view in views]
    best, entropies = (np.mean(certainties, axis=0) if views[1:] else certainties[0]).T.tolist()
    return {
        "log_probability": math.log(sum(posteriors) / len(views)),
        "least_token_log_probability": min(best),
        "worst_view_log_probability": math.log(min(posteriors)),
        "best_view_log_probability": math.log(max(posteriors)),
        "highest_entropy": max(entropies),
        "mean_entropy": sum(entropies) / len(entropies),
    }
