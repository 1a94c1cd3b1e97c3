"""State graphs for a transcript, a lattice, or a loop of words or phones."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from asr.errors import InputError
from asr.features.mel import FRAME_RATE
from asr.language.lexicon import Lexicon
from asr.lattice.lattice import NO_WORD, Lattice
from asr.states.graph import ANY_TIME, PhoneGraph, PhoneNode, StateGraph
from asr.states.tying import ALONE, INSIDE, SILENCE, Tying, place_in_word


class WordArc(NamedTuple):
    """`span` is the first frame that the word may take, and the first that it may not."""

    source: int
    target: int
    word: str
    weight: float = 0.0
    span: tuple[int, int] = ANY_TIME


@dataclass(frozen=True)
class GraphBuilder:
    """Every graph allows each pronunciation, and one pause before, between and after words, at no cost.

    A word that the lexicon lacks is an error, or with `loop_unknown` any run of phones (which suits only
    models without context).
    """

    lexicon: Lexicon
    tying: Tying
    loop_unknown: bool = False

    def transcript(self, words: Sequence[str]) -> StateGraph:
        """Labels count the words."""
        return self.word_graph([WordArc(n, n + 1, word) for n, word in enumerate(words)], {len(words): 0.0})

    def lattice(self, lattice: Lattice, *, slack_s: float) -> StateGraph:
        """The lattice's paths under its scaled language scores. Labels index its arcs.

        A word keeps within `slack_s` of its arc's times. Prune a dense lattice first.
        """
        bounds = np.rint(FRAME_RATE * np.stack([lattice.starts_s - slack_s, lattice.ends_s + slack_s], 1))
        spans = [(int(start), int(end)) for start, end in bounds]
        nodes = lattice.sources.tolist(), lattice.targets.tolist()
        arcs = map(WordArc, *nodes, lattice.words, lattice.scale * lattice.language, spans)
        return self.word_graph(list(arcs), {lattice.node_count - 1: 0.0})

    def word_loop(self, words: Sequence[str]) -> StateGraph:
        """Any sequence of a few hundred `words` at most, equally likely. Labels index them."""
        return self.word_graph([WordArc(0, 0, word, -math.log(len(words))) for word in words], {0: 0.0})

    def phone_loop(self) -> StateGraph:
        """Any sequence of phones, for a model without context."""
        phones = self.tying.phones[1:]
        return GraphBuilder({phone: [(phone,)] for phone in phones}, self.tying).word_loop(phones)

    def word_graph(self, arcs: Sequence[WordArc], finals: dict[int, float]) -> StateGraph:
        """Paths from node 0 to a node of `finals`, which gives its log weight. Labels index `arcs`.

        An arc of NO_WORD takes no time, and must be listed before those that leave its target.
        """
        finals = dict(finals)
        graph = PhoneGraph()
        arriving: dict[int, list[int]] = defaultdict(list, {0: []})
        leaving: dict[int, dict[int, float]] = defaultdict(dict)
        for label, arc in enumerate(arcs):
            if arc.word != NO_WORD:
                for first, last, weight in self._spell(graph, arc, label):
                    leaving[arc.source][first] = arc.weight + weight
                    arriving[arc.target].append(last)
        _skip_empty_arcs(arcs, leaving, finals)
        for node, lasts in arriving.items():
            pause = graph.add(PhoneNode(SILENCE, ALONE))
            graph.arcs += [(last, pause, 0.0) for last in lasts]
            for last in (*lasts, pause):
                graph.arcs += [(last, first, weight) for first, weight in leaving[node].items()]
                if node in finals:
                    graph.final[last] = finals[node]
            if node == 0:
                graph.initial = {pause: 0.0, **leaving[node]}
        return graph.expand(self.tying)

    def _spell(self, graph: PhoneGraph, arc: WordArc, label: int) -> Iterator[tuple[int, int, float]]:
        """Add a word's phones, and yield the first node, last node and weight of each way to say it."""
        if arc.word in self.lexicon:
            for units in self.lexicon[arc.word]:
                nodes = [
                    graph.add(
                        PhoneNode(self.tying.phone_ids[unit], place_in_word(at, len(units)), label, arc.span)
                    )
                    for at, unit in enumerate(units)
                ]
                graph.arcs += [(source, target, 0.0) for source, target in pairwise(nodes)]
                yield nodes[0], nodes[-1], 0.0
        elif self.loop_unknown:
            phones = range(1, len(self.tying.phones))
            nodes = [graph.add(PhoneNode(phone, INSIDE, label, arc.span)) for phone in phones]
            weight = -math.log(len(nodes))
            graph.arcs += [(source, target, weight) for source in nodes for target in nodes]
            yield from ((node, node, weight) for node in nodes)
        else:
            raise InputError(f"the word {arc.word!r} is not in the lexicon")


def _skip_empty_arcs(
    arcs: Sequence[WordArc], leaving: dict[int, dict[int, float]], finals: dict[int, float]
) -> None:
    """Let all that can follow an arc without a word follow its source, by the best such route."""
    for arc in reversed(arcs):
        if arc.word == NO_WORD:
            entries = leaving[arc.source]
            for first, weight in leaving[arc.target].items():
                entries[first] = max(entries.get(first, -math.inf), arc.weight + weight)
            if arc.target in finals:
                finals[arc.source] = max(finals.get(arc.source, -math.inf), arc.weight + finals[arc.target])
