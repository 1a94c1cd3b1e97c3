"""New language scores for a lattice."""

from dataclasses import replace
from functools import cache

import numpy as np

from asr.language.ngram import END, NgramModel
from asr.lattice.lattice import NO_WORD, Lattice
from asr.lattice.posteriors import select


def rescore(lattice: Lattice, model: NgramModel, *, weight: float, word_penalty: float = 0.0) -> Lattice:
    """The same paths under `model`, exactly: a node is split for each history that it tells apart."""
    step, end = cache(model.step), lattice.node_count - 1
    # Each node's copies, by state of the model. One copy of the last node ends all paths.
    copies: list[dict[int, int]] = [{model.start: 0}, *({} for _ in range(end))]
    rows: list[tuple[int, int, int]] = []
    language: list[float] = []
    for arc, (source, target) in enumerate(
        zip(lattice.sources.tolist(), lattice.targets.tolist(), strict=True)
    ):
        word = lattice.words[arc]
        for history, copy in copies[source].items():
            log_prob, state = (0.0, history) if word == NO_WORD else step(history, word)
            if target == end:
                log_prob, state = log_prob + step(state, END)[0], 0
            rows.append((arc, copy, copies[target].setdefault(state, len(copies[target]))))
            language.append(weight * log_prob - word_penalty * (word != NO_WORD))
    arcs, source_copies, target_copies = np.array(rows, np.int32).reshape(-1, 3).T
    first_copy = np.cumsum([0, *map(len, copies)], dtype=np.int32)
    sources = first_copy[lattice.sources[arcs]] + source_copies
    targets = first_copy[lattice.targets[arcs]] + target_copies
    split = replace(select(lattice, arcs), sources=sources, targets=targets, language=np.array(language))
    return select(split, np.argsort(sources, kind="stable"))
