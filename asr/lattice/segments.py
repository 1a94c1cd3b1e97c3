"""From a window's lattice to the segments that are stored."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.lattice.confusion import Rival, confusion_network, consensus_words
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.paths import nbest, text_posterior
from asr.lattice.posteriors import arc_posteriors, excerpt
from asr.records import Alternative, Arc, Segment, Word
from asr.segmentation.window import Window

_HIGHEST_CONFIDENCE = 0.98
"""A word without rivals is still wrong now and then: the right one was pruned, or is not in the lexicon."""


def segments_from_lattices(
    passes: Sequence[Lattice], window: Window, *, snr_db: float, alternatives: int, with_arcs: bool
) -> list[Segment]:
    """The last pass's consensus, as one segment for each piece of the window that has words.

    `alternatives` is the length of the N-best list, and the most rivals that a word keeps.
    """
    segments = []
    joints_s = [piece.offset / SAMPLE_RATE for piece in window.pieces[1:]]
    for span in pairwise([-math.inf, *joints_s, math.inf]):
        lattice = excerpt(passes[-1], *span)
        if words := _words(confusion_network(lattice), window, alternatives):
            text = " ".join(word.word for word in words)
            segment = Segment(
                channel=window.channel,
                start_s=words[0].start_s,
                end_s=words[-1].end_s,
                text=text,
                confidence=sum(word.confidence for word in words) / len(words),
                snr_db=snr_db,
                passes=len(passes),
                first_pass_text=" ".join(consensus_words(excerpt(passes[0], *span))) if passes[1:] else text,
                words=words,
                alternatives=_texts(lattice, text, alternatives),
                arcs=stored_arcs(lattice, window) if with_arcs else (),
            )
            segments.append(segment)
    return segments


def stored_arcs(lattice: Lattice, window: Window) -> tuple[Arc, ...]:
    """Times are in the source, and scores are scaled, so that they alone give the posteriors."""
    spans = np.array(
        [window.source_span(*span) for span in zip(lattice.starts_s, lattice.ends_s, strict=True)]
    )
    numbers = (
        *spans.T,
        lattice.scale * lattice.acoustic,
        lattice.scale * lattice.language,
        arc_posteriors(lattice),
    )
    nodes = lattice.sources.tolist(), lattice.targets.tolist()
    return tuple(map(Arc, *nodes, lattice.words, *(column.tolist() for column in numbers)))


def _words(network: Sequence[Sequence[Rival]], window: Window, rival_count: int) -> tuple[Word, ...]:
    words, earliest_s = [], 0.0
    for best, *rivals in network:
        if best.word != NO_WORD:
            # The mean times of neighbouring words can overlap a little.
            start_s, end_s = max(best.start_s, earliest_s), max(best.end_s, earliest_s)
            choices = tuple(Alternative(one.word, one.posterior) for one in (best, *rivals[:rival_count]))
            confidence = min(best.posterior, _HIGHEST_CONFIDENCE)
            words.append(Word(best.word, *window.source_span(start_s, end_s), confidence, choices))
            earliest_s = end_s
    return tuple(words)


def _texts(lattice: Lattice, text: str, count: int) -> tuple[Alternative, ...]:
    """The segment's own text, then the best of the others."""
    best = [Alternative(" ".join(words), posterior) for words, _, posterior in nbest(lattice, count)]
    others = sorted((other for other in best if other.text != text), key=lambda other: -other.posterior)
    return (Alternative(text, text_posterior(lattice, text.split())), *others[: count - 1])
