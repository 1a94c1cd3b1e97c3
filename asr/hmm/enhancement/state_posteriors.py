"""P(HMM state | the whole window) from a finished pass, in five ways (Windmann, section 8.6)."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import softmax

from asr.errors import ModelError
from asr.features.mel import FRAME_RATE
from asr.hmm.model import HmmModel
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import nbest
from asr.lattice.posteriors import arc_posteriors, prune
from asr.settings.hmm import PosteriorSource
from asr.states.graph_builder import GraphBuilder
from asr.states.trellis import NoPathError, forward_backward, viterbi
from asr.support.arrays import Float32, Floats

_HYPOTHESES = 10
_LEAST_PATH_RATIO = 0.01
_ARCS_PER_S = 40  # Denser lattices are pruned harder: their graphs would cost more than the search.
_SLACK_S = 0.1  # How far a word may stray from its arc.
_BEAM = 300.0
_LOOP_WORDS = 300


class StatePosteriorSource:
    """`scale` is the power of the likelihoods. Language scores keep the weight that the search gave them."""

    def __init__(self, model: HmmModel, source: PosteriorSource, scale: float) -> None:
        self._source, self._scale, self._stay = source, scale, model.acoustic.stay
        self._builder = GraphBuilder(model.lexicon, model.acoustic.tying)
        self._word_graph = lru_cache(4096)(self._builder.transcript)
        if source == "full":
            words = [word for word in model.language_model.word_ids if word in model.lexicon]
            if len(words) > _LOOP_WORDS:
                raise ModelError(
                    f'posteriors = "full" takes up to {_LOOP_WORDS} words and this model has {len(words)}: '
                    'use "lattice"'
                )
            self._loop = self._builder.word_loop(words)

    def posteriors(self, lattice: Lattice, scores: Float32) -> Floats:
        """As (frames, states). Where no path fits the frames, each is judged by itself."""
        lattice = replace(lattice, scale=self._scale)
        table = np.zeros(scores.shape, np.float32)
        with suppress(NoPathError):
            if self._source == "arcs":
                self._add_arcs(table, _thinned(lattice), scores)
            elif self._source in ("best-path", "nbest"):
                self._add_texts(table, lattice, scores, _HYPOTHESES if self._source == "nbest" else 1)
            else:
                graph = (
                    self._loop
                    if self._source == "full"
                    else self._builder.lattice(_thinned(lattice), slack_s=_SLACK_S)
                )
                soft = forward_backward(
                    graph, scores, self._stay, scale=self._scale, beam=_BEAM * self._scale
                )
                table = soft.dense(len(self._stay))
        uncovered = ~table.any(axis=1)
        table[uncovered] = softmax(self._scale * scores[uncovered], axis=1)
        return table / table.sum(axis=1, keepdims=True)

    def _add_texts(self, table: Floats, lattice: Lattice, scores: Float32, count: int) -> None:
        hypotheses = nbest(lattice, count)
        for hypothesis, weight in zip(hypotheses, softmax([one.score for one in hypotheses]), strict=True):
            path = viterbi(self._builder.transcript(hypothesis.words), scores, self._stay, beam=_BEAM)
            table[np.arange(len(scores)), path.states] += weight

    def _add_arcs(self, table: Floats, lattice: Lattice, scores: Float32) -> None:
        """Each word is aligned by itself, so its outer phones have silence for context."""
        starts, ends = np.rint(FRAME_RATE * np.stack([lattice.starts_s, lattice.ends_s])).astype(int)
        for word, start, end, weight in zip(
            lattice.words, starts, ends, arc_posteriors(lattice), strict=True
        ):
            with suppress(NoPathError):
                graph = self._word_graph(() if word == NO_WORD else (word,))
                table[np.arange(start, end), viterbi(graph, scores[start:end], self._stay).states] += weight


def _thinned(lattice: Lattice) -> Lattice:
    budget = _ARCS_PER_S * (lattice.ends_s.max() + 1)
    for halvings in range(6):
        lattice = prune(lattice, _LEAST_PATH_RATIO ** (0.5**halvings))
        if len(lattice.words) <= budget:
            break
    return lattice
