"""The cases that merging is fitted to: embedded recordings and their parts."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asr.speakers.embedded_words import Words
from asr.support.arrays import Floats, Mask
from asr.training.gain.noises import log_uniform

_FEWEST_WORDS = 9
_EXCERPT_S, _BRIEF_S = (12, 70), (12, 30)


class Embedded(NamedTuple):
    """A recording of `recipes.speaker_sets`."""

    kind: str
    name: str
    fold: int | None
    words: Words
    speakers: list[list[Hashable]]
    times_s: Floats
    moved: Mask | None = None


class Case(NamedTuple):
    kind: str
    words: Words
    said: Mask  # (words, speakers)
    moved: Mask
    """The words that are in another room or line."""


def cases(recordings: Sequence[Embedded]) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    for recording in recordings:
        for kind, kept in _parts(rng, recording):
            if len(places := np.flatnonzero(kept)) >= _FEWEST_WORDS:
                words, is_new = Words(*(part[places] for part in recording.words)), np.diff(places) > 1
                words.change_odds[1:][is_new] = np.maximum(words.change_odds[1:][is_new], -0.5)
                moved = np.zeros(len(places), bool) if recording.moved is None else recording.moved[places]
                yield Case(kind, words, said_by([recording.speakers[n] for n in places])[1], moved)


def said_by(speakers: Sequence[Sequence[Hashable]]) -> tuple[list[Hashable], Mask]:
    names = list(dict.fromkeys(who for each in speakers for who in each))
    return names, np.array([[who in each for who in names] for each in speakers])


def _parts(rng: Generator, own: Embedded) -> list[tuple[str, Mask]]:
    """All, an excerpt, or the words of some speakers."""
    said, times_s = said_by(own.speakers)[1], own.times_s

    def excerpt(lengths_s: tuple[int, int] = _EXCERPT_S) -> Mask:
        length_s = min(log_uniform(rng, *lengths_s), times_s[-1])
        return np.abs(times_s - rng.uniform(0, times_s[-1] - length_s) - length_s / 2) < length_s / 2

    kept: list[tuple[str, Mask]] = [(own.kind, np.ones(len(said), bool))]
    cast, alone = rng.permutation(said.shape[1]), said.sum(axis=1) == 1
    if own.kind.endswith("calls"):
        kept += (("excerpts of calls", excerpt()) for _ in range(3))
        kept += (("one talker", each) for whole in said.T for each in (whole, whole & excerpt()))
    elif own.kind.endswith("meetings"):
        kept.append(("excerpts of meetings", excerpt(_BRIEF_S)))
        if len(cast) > 2:
            kept.append(("meetings less one", said[:, cast[1:]].any(axis=1) & alone))
    elif own.kind == "read-turns":
        kept += (
            ("parts of turns", each)
            for each in (excerpt(), excerpt(), np.asarray(said[:, cast[:2]].any(axis=1)))
        )
    elif own.kind == "readers":
        kept.append(("excerpts of readers", excerpt()))
    return kept
