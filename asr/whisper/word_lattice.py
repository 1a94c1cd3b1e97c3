"""From the token graph of a search to a word lattice."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np

from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.whisper.engine import TokenArc, TokenGraph
from asr.whisper.tokens import Tokens

_MAX_SPELLINGS = 64  # from one node; a long run without spaces could have exponentially many


def word_lattice(graph: TokenGraph, tokens: Tokens, language: str) -> Lattice:
    """Words keep their case, punctuation and leading space. Times are token counts until alignment."""
    leaving = _useful_arcs(graph)
    words = {}
    waiting = [0]
    while waiting:
        node = waiting.pop()
        if node not in words:
            words[node] = list(_words_from(node, leaving, tokens, language)) if node != TokenGraph.END else []
            waiting += [target for target, _, _ in words[node]]

    order = list(
        TopologicalSorter({node: [arc[0] for arc in arcs] for node, arcs in words.items()}).static_order()
    )
    number = {node: rank for rank, node in enumerate(reversed(order))}
    depths, rows = dict.fromkeys(number, 0), []
    for node in number:
        for target, spelling, score in words[node]:
            depths[target] = max(depths[target], depths[node] + len(spelling))
            rows.append((number[node], number[target], tokens.text(spelling), depths[node], score))
    sources, targets, texts, starts, scores = zip(*rows, strict=True)
    times = np.array(starts, float)
    return Lattice(
        np.array(sources, np.int32),
        np.array(targets, np.int32),
        texts,
        times,
        times,
        np.array(scores),
        0 * times,
    )


def _useful_arcs(graph: TokenGraph) -> dict[int, list[TokenArc]]:
    """By source and best first, the arcs from which the end can be reached."""
    entering, leaving = defaultdict(list), defaultdict(list)
    for arc in graph.arcs:
        entering[arc.target].append(arc)
    waiting = [TokenGraph.END]
    while waiting:
        for arc in entering.pop(waiting.pop(), ()):
            leaving[arc.source].append(arc)
            waiting.append(arc.source)
    return {node: sorted(arcs, key=lambda arc: -arc.score) for node, arcs in leaving.items()}


def _words_from(
    node: int, leaving: dict[int, list[TokenArc]], tokens: Tokens, language: str
) -> Iterator[tuple[int, tuple[int, ...], float]]:
    """The (target, tokens, score) of each word that begins at `node`. The text ends in an empty word."""

    def opens(arc: TokenArc) -> bool:
        return arc.target == TokenGraph.END or tokens.starts_word(arc.token, language)

    for first in (arc for arc in leaving[node] if node == 0 or opens(arc)):
        partial: list[tuple[int, tuple[int, ...], float]] = [(first.target, (first.token,), first.score)]
        found = 0
        while partial and found < _MAX_SPELLINGS:
            target, spelling, score = partial.pop()
            onward = leaving.get(target, [])
            if not onward or any(map(opens, onward)):
                found += 1
                yield target, spelling, score
            partial += [
                (a.target, (*spelling, a.token), score + a.score) for a in reversed(onward) if not opens(a)
            ]


def with_outvoted_numerals(slots: Sequence[Slot], space: str) -> list[Slot]:
    """Write a number that most paths hold, though its spellings split their votes and lose to no word.

    "$1250" and "1,250 dollars" are not even rivals for one place, so neighbouring places count together.
    """

    def is_numeral(text: str) -> bool:
        return any(map(str.isdigit, text))

    mended = list(slots)
    for first in range(len(mended)):
        pair = mended[first : first + 2]
        near = mended[max(first - 1, 0) : first + 3]
        if all(slot.written for slot in pair) or any(is_numeral(slot.written) for slot in near):
            continue
        numerals = [
            (rival.posterior, place, rival)
            for place, slot in enumerate(pair, first)
            for rival in slot.rivals
            if is_numeral(rival.text)
        ]
        if sum(posterior for posterior, _, _ in numerals) > 0.5:
            _, place, best = max(numerals)
            others = (rival for rival in mended[place].rivals if rival is not best)
            mended[place] = replace(mended[place], written=space + best.text, rivals=(best, *others))
    return mended
