"""A first pass's N-best as one graph of phone states, in which each word keeps near its time."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from asr.features.mel import FRAME_S
from asr.language.text import split_words
from asr.lattice.consensus import Slot
from asr.lattice.lattice import NO_WORD
from asr.states.graph import ANY_TIME, StateGraph
from asr.states.graph_builder import GraphBuilder, WordArc

TimedWord = tuple[str, float, float]
"""A word as it was written, with its start and end in seconds from the start of the window."""
Hypothesis = tuple[float, Sequence[TimedWord]]
"""A posterior and its words."""

_SLACK_S = 0.25
_LEAST_POSTERIOR = 0.01  # relative to the best hypothesis
_MOST_UNKNOWN_SHARE = 0.25
_RIVALS = 10


class _Word(NamedTuple):
    text: str
    span: tuple[int, int]


def hypothesis_graph(builder: GraphBuilder, hypotheses: Sequence[Hypothesis]) -> StateGraph | None:
    """None if there are no words, or if the lexicon knows too few of them, as in another language."""
    arcs = word_arcs(hypotheses)
    known = [arc.word in builder.lexicon for arc in arcs if arc.word != NO_WORD]
    if not any(known) or known.count(False) > max(1, _MOST_UNKNOWN_SHARE * len(known)):
        return None
    return builder.word_graph(arcs, {arc.target: 0.0 for arc in arcs if arc.word == NO_WORD})


def word_arcs(hypotheses: Sequence[Hypothesis]) -> list[WordArc]:
    """The best hypothesis, with a detour wherever a rival differs. Every path ends in an arc of NO_WORD."""
    ranked = sorted(hypotheses, key=lambda hypothesis: -hypothesis[0])
    likely = [(p, _spoken(words)) for p, words in ranked if p > _LEAST_POSTERIOR * ranked[0][0]]
    nodes: dict[Hashable, int] = defaultdict(lambda: len(nodes), {0: 0})
    arc_mass: dict[tuple[int, int, str], float] = defaultdict(float)
    node_mass: dict[int, float] = defaultdict(float)
    spans: dict[tuple[int, int, str], tuple[int, int]] = {}
    for posterior, words in likely:
        source = 0
        for word, place in zip(words, _places_after(words, likely[0][1]), strict=True):
            arc = source, nodes[place], word.text
            arc_mass[arc] += posterior
            node_mass[source] += posterior
            start, end = spans.get(arc, word.span)
            spans[arc] = min(start, word.span[0]), max(end, word.span[1])
            source = nodes[place]
    return [WordArc(*arc, math.log(mass / node_mass[arc[0]]), spans[arc]) for arc, mass in arc_mass.items()]


def _spoken(words: Sequence[TimedWord]) -> list[_Word]:
    spoken = [
        _Word(text, (max(0, round((start_s - _SLACK_S) / FRAME_S)), round((end_s + _SLACK_S) / FRAME_S)))
        for written, start_s, end_s in words
        for text in split_words(written)
    ]
    return [*spoken, _Word(NO_WORD, ANY_TIME)]


def _places_after(words: list[_Word], best: list[_Word]) -> Iterator[Hashable]:
    """Name the node after each word: a position in `best` where they agree, else the detour so far."""
    texts, best_texts = [word.text for word in words[:-1]], [word.text for word in best[:-1]]
    matcher = SequenceMatcher(None, best_texts, texts, autojunk=False)
    for kind, best_start, best_end, start, end in matcher.get_opcodes():
        if kind == "equal":
            yield from range(best_start + 1, best_end + 1)
        elif kind != "delete":
            detour = [(best_start, *texts[start : stop + 1]) for stop in range(start, end)]
            # An insertion rejoins a word later, or it would be a loop.
            yield from [*detour[:-1], best_end] if kind == "replace" else detour
    yield len(best)


def feedback_hypotheses(slots: Sequence[Slot]) -> list[Hypothesis]:
    """The consensus, then the same with each of its strongest rival words in turn."""
    best = [(slot.rivals[0].text, slot.start_s, slot.end_s) for slot in slots]
    swaps = [
        (rival.posterior / slot.rivals[0].posterior, place, rival.text)
        for place, slot in enumerate(slots)
        for rival in slot.rivals[1:]
    ]
    hypotheses = [(1.0, best)] + [
        (odds, [*best[:place], (text, *best[place][1:]), *best[place + 1 :]])
        for odds, place, text in sorted(swaps, reverse=True)[:_RIVALS]
    ]
    total = sum(odds for odds, _ in hypotheses)
    return [(odds / total, [word for word in words if word[0]]) for odds, words in hypotheses]
