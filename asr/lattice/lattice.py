"""The word lattice that both recognisers produce."""

from dataclasses import dataclass
from functools import cached_property

from asr.support.arrays import Float64, Indices

NO_WORD = ""


@dataclass(frozen=True)
class Lattice:
    """An acyclic graph of words, as parallel arrays with one entry an arc.

    Nodes are numbered in topological order: 0 starts every path and the highest ends it. Arcs are sorted
    by source. An arc's word is `NO_WORD` for a pause. Times are seconds from the start of the decoded
    audio. Scores are natural logarithms, `language` with its weight and word penalty applied; a path's
    posterior is proportional to exp(scale * sum(acoustic + language)).
    """

    sources: Indices
    targets: Indices
    words: tuple[str, ...]
    starts_s: Float64
    ends_s: Float64
    acoustic: Float64
    language: Float64
    scale: float = 1.0

    @cached_property
    def node_count(self) -> int:
        return int(self.targets.max(initial=0)) + 1
