"""The acoustic model: left-to-right HMMs whose states emit by Gaussian mixtures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from asr.states.graph import StateGraph
from asr.states.mixtures import Mixtures
from asr.states.trellis import BestPath, StatePosteriors, forward_backward, viterbi
from asr.states.tying import Tying
from asr.support.arrays import Float32, Float64, Indices


@dataclass(frozen=True, eq=False)
class AcousticModel:
    """`stay` is each state's probability of lasting another frame."""

    tying: Tying
    mixtures: Mixtures
    stay: Float64

    def align(self, graph: StateGraph, features: NDArray[np.floating], *, beam: float = np.inf) -> BestPath:
        """`viterbi`, scoring only the states that the graph holds."""
        used, compact, scores = self._score_used(graph, features)
        path = viterbi(compact, scores, self.stay[used], beam=beam)
        return path._replace(states=used[path.states])

    def posteriors(
        self, graph: StateGraph, features: NDArray[np.floating], *, beam: float = np.inf
    ) -> StatePosteriors:
        """`forward_backward`, scoring only the states that the graph holds."""
        used, compact, scores = self._score_used(graph, features)
        posteriors = forward_backward(compact, scores, self.stay[used], beam=beam)
        return posteriors._replace(states=used[posteriors.states])

    def to_arrays(self) -> dict[str, NDArray[np.generic]]:
        """What `numpy.savez` can store without pickling."""
        return {
            "phones": np.array(self.tying.phones),
            "table": self.tying.table,
            "weights": self.mixtures.weights,
            "means": self.mixtures.means,
            "variances": self.mixtures.variances,
            "stay": self.stay,
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "AcousticModel":
        tying = Tying(tuple(arrays["phones"].tolist()), arrays["table"])
        return cls(tying, Mixtures(arrays["weights"], arrays["means"], arrays["variances"]), arrays["stay"])

    def _score_used(
        self, graph: StateGraph, features: NDArray[np.floating]
    ) -> tuple[Indices, StateGraph, Float32]:
        used, columns = np.unique(graph.states, return_inverse=True)
        return used, replace(graph, states=columns.astype(np.int32)), self.mixtures.score(features, used)
