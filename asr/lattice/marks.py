"""Punctuation that stands apart, as in "Pardon ?", joined to the word before it."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from asr.language.text import word_key
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.posteriors import select, to_end


class _Arc(NamedTuple):
    source: int
    target: int
    word: str
    start_s: float
    end_s: float
    acoustic: float
    language: float


def with_marks_joined(lattice: Lattice) -> Lattice:
    """Every path keeps its score. A mark that follows no word is dropped."""
    if not (marks := {word for word in set(lattice.words) if word and not word_key(word)}):
        return lattice
    columns = lattice.starts_s, lattice.ends_s, lattice.acoustic, lattice.language
    entering: dict[int, list[_Arc]] = defaultdict(list)
    for arc in map(_Arc, lattice.sources.tolist(), lattice.targets.tolist(), lattice.words, *columns):
        if arc.word not in marks:
            entering[arc.target].append(arc)
        else:
            joined = [_joined(before, arc) for before in entering[arc.source]]
            entering[arc.target] += joined or [arc._replace(word=NO_WORD)]
    sources, targets, words, *numbers = zip(
        *sorted(a for arcs in entering.values() for a in arcs), strict=True
    )
    starts_s, ends_s, acoustic, language = np.array(numbers)
    nodes = np.array(sources, np.int32), np.array(targets, np.int32)
    whole = Lattice(*nodes, words, starts_s, ends_s, acoustic, language, lattice.scale)
    return select(whole, np.flatnonzero(np.isfinite(to_end(whole)[whole.targets])))


def _joined(before: _Arc, mark: _Arc) -> _Arc:
    return before._replace(
        target=mark.target,
        word=before.word and f"{before.word} {mark.word}",
        acoustic=before.acoustic + mark.acoustic,
        language=before.language + mark.language,
    )
