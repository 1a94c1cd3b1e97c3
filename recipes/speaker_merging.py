"""Prints an embedder's weights for merging speakers, and its cosine for a known voice.

The present weights choose the pairs that it learns from, so repeat it after a large change.
"""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asr.audio import read_audio
from asr.pipeline.speaker_models import speaker_model
from asr.pipeline.speakers import load_embedder
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.speakers.embedded_words import Words, unit
from asr.speakers.embedding import Embedder, EmbeddingGatherer
from asr.speakers.words import change_odds
from asr.support.arrays import Floats, Mask
from asr.training.gain.noises import log_uniform
from benchmarks.speakers import SIZES, model_file
from recipes.merging_fit import fit_merging, pairs_met
from recipes.speaker_projections import projection_without
from recipes.speaker_sets import SETS, Labelled, labelled_set, readers_of

QUICK = {"systems": ["tiny"]}
_FEWEST_WORDS = 9
_EXCERPT_S = (12, 70)
_WEIGHTS = {"more-readers": 0.3, "excerpts of readers": 0.2}  # or single voices would outnumber the rest
_LEAST_VOICE_S, _STRANGERS_NAMED = 3.0, 0.01


class Case(NamedTuple):
    kind: str
    words: Words
    said: Mask  # (words, speakers)


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--systems", nargs="+", default=["base", "small"], help="sizes, or an ONNX file")


@cache
def _embedder(file: Path) -> Embedder:
    return load_embedder(speaker_model(Settings(model="base", speaker_model=str(file))))


@cache
def _embeddings(system: str, name: str, quick: bool) -> list[tuple[Labelled, Words]]:
    """A projection has not met the readers that it embeds."""
    found = []
    for recording in labelled_set(name, 2 if quick else None):
        file, gatherer = model_file(system), EmbeddingGatherer(recording.words)
        if system in SIZES and recording.fold is not None:
            file = projection_without(system, readers_of(recording.fold), quick)
        for window in cut_windows([read_audio(recording.path)[None]]):
            gatherer.embed(window, _embedder(file))
        vectors, seconds = gatherer.embeddings
        found.append((recording, Words(vectors, seconds, change_odds(recording.words))))
    return found


def _said(recording: Labelled) -> tuple[list, Mask]:
    names = list(dict.fromkeys(who for each in recording.speakers for who in each))
    return names, np.array([[who in each for who in names] for each in recording.speakers])


def _parts(rng: Generator, name: str, said: Mask, times_s: Floats) -> Iterator[tuple[str, Mask]]:
    """A kind, and the words to keep: all, an excerpt, or those of some speakers."""

    def excerpt() -> Mask:
        length_s = log_uniform(rng, *_EXCERPT_S)
        return np.abs(times_s - rng.uniform(0, times_s[-1] - length_s) - length_s / 2) < length_s / 2

    yield name, np.ones(len(said), bool)
    cast, alone = rng.permutation(said.shape[1]), said.sum(axis=1) == 1
    if name.endswith("calls"):
        yield from (("excerpts of calls", excerpt()) for _ in range(5))
        yield from (("one talker", own) for whole in said.T for own in (whole, whole & excerpt()))
    elif name.endswith("meetings"):
        if len(cast) > 2:
            yield "meetings less one", said[:, cast[1:]].any(axis=1) & alone
        if name == "talk-meetings" and rng.random() < 0.5:
            yield "one talker", said[:, said.sum(axis=0).argmax()] & alone
    elif name == "read-turns":
        yield from (("parts of turns", excerpt()) for _ in range(2))
        yield "parts of turns", said[:, cast[0]] | said[:, cast[1]]
    else:
        yield "excerpts of readers", excerpt()


def _cases(system: str, seed: int, quick: bool) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for name in ("read-turns", "readers") if quick else SETS:
        for recording, words in _embeddings(system, name, quick):
            said = _said(recording)[1]
            for kind, kept in _parts(rng, name, said, np.array([word.start_s for word in recording.words])):
                if kept.sum() >= _FEWEST_WORDS:
                    yield Case(kind, Words(*(part[kept] for part in words)), said[kept])


def _voice_cosines(system: str, quick: bool) -> Iterator[tuple[float, bool]]:
    """Between each reader's own recording and each speaker of the read turns, and whether they are one."""
    for recording, words in _embeddings(system, "read-turns", quick):
        readers = [pair for pair in _embeddings(system, "readers", quick) if pair[0].fold == recording.fold]
        known, (names, said) = (
            unit(np.array([own.seconds @ own.vectors for _, own in readers])),
            _said(recording),
        )
        for who, seconds in zip(names, said.T * words.seconds, strict=True):
            if seconds.sum() > _LEAST_VOICE_S:
                cosines = known @ unit(seconds @ words.vectors)
                yield from zip(cosines, (each.path.stem == who for each, _ in readers), strict=True)


def run(options: argparse.Namespace) -> None:
    tuning = _embedder(model_file(options.systems[0])).tuning
    steps = (
        pairs._replace(weight=_WEIGHTS.get(kind, 1.0))
        for seed, system in enumerate(options.systems)
        for kind, words, said in _cases(system, seed, options.quick)
        for pairs in pairs_met(words, said, tuning)
    )
    print(fit_merging(steps))
    found = [pair for system in options.systems for pair in _voice_cosines(system, options.quick)]
    cosines, are_one = np.array(found).T
    threshold = np.quantile(cosines[are_one == 0], 1 - _STRANGERS_NAMED)
    print(
        f"same_voice={threshold:.2f} names {np.mean(cosines[are_one == 1] > threshold):.0%} of known voices"
    )
