"""The word lattice that both recognisers produce."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NO_WORD = ""


@dataclass(frozen=True)
class Lattice:
    """An acyclic graph of words, as parallel arrays with one entry an arc.

    Nodes are numbered in topological order: 0 starts every path and the highest ends it. Arcs are sorted
    by source. An arc's word is `NO_WORD` for a pause. Times are seconds from the start of the decoded
    audio. Scores are natural logarithms, `language` with its weight and word penalty applied; a path's
    posterior is proportional to exp(scale * sum(acoustic + language)).
    """

    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    words: tuple[str, ...]
    starts_s: NDArray[np.float64]
    ends_s: NDArray[np.float64]
    acoustic: NDArray[np.float64]
    language: NDArray[np.float64]
    scale: float = 1.0

    @property
    def node_count(self) -> int:
        return int(self.targets.max(initial=0)) + 1
