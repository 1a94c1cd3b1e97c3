"""Prints an embedder's weights for merging and linking clusters, and its cosine for a known voice.

The pairs that it learns from are met first by their angle alone, so the present weights play no part.
"""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from asr.pipeline.speaker_models import BuiltIn, speaker_model
from asr.pipeline.speakers import load_embedder
from asr.records import Word
from asr.segmentation import cut_windows
from asr.settings import Settings
from asr.settings.speakers import MOST_SPEAKERS
from asr.speakers.clustering import Tuning, find_speakers
from asr.speakers.embedded_words import Words, unit
from asr.speakers.embedding import Embedder, EmbeddingGatherer, Embeddings
from asr.speakers.merging import MergingWeights
from asr.speakers.words import change_odds
from benchmarks.speakers import model_file
from recipes.merging_fit import Pairs, fit_merging, links_met, pairs_met
from recipes.speaker_cases import Case, Embedded, cases, said_by
from recipes.speaker_projection import PLANS, projection_without
from recipes.speaker_sets import labelled_recordings, readers_of

QUICK = {"system": "base"}
_MOST_OF_A_KIND = 30  # cases; more count less each
_START, _ROUNDS = MergingWeights(bias=3.5, whitened_angle=10.0), 2
_MERGING_RIDGE, _LINKING_RIDGE = 1e-3, 3e-3  # Many features say nearly the same.
# A split is the worse fault, and mostly sets a few words apart.
# Most cases are read speech, in which nobody answers a question.
_MERGING_LEANING = MergingWeights(bias=-0.3, brevity=-0.8, turn_taking=4.0)
# Among many clusters, a wrong link costs more words than a missed one.
_LINKING_LEANING = MergingWeights(bias=-1.0, crowd=1.5)
_MOST_SPLIT, _STEP = 0.02, MergingWeights(bias=-0.25)
_LEAST_VOICE_S, _STRANGERS_NAMED = 3.0, 0.01


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--system", default="granite", help="or base, or an ONNX file")


def run(options: argparse.Namespace) -> None:
    tuning, recordings = _embedder(options.system, None, options.quick).tuning, []
    for kind, name, (samples, words, speakers), fold, moved in labelled_recordings(options.quick):
        vectors, seconds, _ = embeddings(samples, words, _embedder(options.system, fold, options.quick))
        embedded = Words.of(vectors, seconds, change_odds(words), tuning.traits)
        recordings.append(
            Embedded(kind, name, fold, embedded, speakers, np.array([w.start_s for w in words]), moved)
        )
    tuning = fitted(list(cases(recordings)), tuning)
    print(f"merging={tuning.merging}\nlinking={tuning.linking}")
    cosines, are_one = np.array(list(voice_cosines(recordings, tuning))).T
    threshold = np.quantile(cosines[are_one == 0], 1 - _STRANGERS_NAMED)
    print(
        f"same_voice={threshold:.2f} names {np.mean(cosines[are_one == 1] > threshold):.0%} of known voices"
    )


def embeddings(samples: np.ndarray, words: Sequence[Word], embedder: Embedder) -> Embeddings:
    gatherer = EmbeddingGatherer(words)
    for window in cut_windows([samples[None].astype(np.float32)]):
        gatherer.embed(window, embedder)
    return gatherer.embeddings


@cache
def _embedder(system: str, fold: int | None, quick: bool) -> Embedder:
    """A projection has not met the readers that it embeds."""
    model = speaker_model(Settings(model="base", speaker_model=str(model_file(system))))
    if isinstance(model, BuiltIn) and system in PLANS and fold is not None and not quick:
        own = replace(projection_without(system, readers_of(fold), quick), overlap=model.projection.overlap)
        model = model._replace(projection=own)
    return load_embedder(model)


def fitted(found: Sequence[Case], tuning: Tuning) -> Tuning:
    unmoved = [each for each in found if not each.moved.any()]  # The others are for linking.
    weights = {
        kind: min(_MOST_OF_A_KIND / n, 1) for kind, n in Counter(each.kind for each in unmoved).items()
    }
    tuning, steps = tuning._replace(merging=_START), list[Pairs]()
    for _ in range(_ROUNDS):
        for kind, words, said, _ in unmoved:
            steps += (pairs._replace(weight=weights[kind]) for pairs in pairs_met(words, said, tuning))
        tuning = tuning._replace(merging=fit_merging(steps, _MERGING_RIDGE))
    if not tuning.linking:
        return tuning
    tuning = tuning._replace(merging=_leaning(tuning.merging, _MERGING_LEANING))
    links = (pairs for _, words, said, moved in found for pairs in links_met(words, said, tuning, moved))
    linking = _leaning(fit_merging(links, _LINKING_RIDGE), _LINKING_LEANING)
    return _keeping_one(found, tuning._replace(linking=linking))


def _keeping_one(found: Sequence[Case], tuning: Tuning) -> Tuning:
    """It asks more of a split until nearly every lone speaker stays one."""
    lone = [each.words for each in found if each.said.shape[1] == 1]
    while np.mean([find_speakers(each, (1, MOST_SPEAKERS), tuning).any() for each in lone]) > _MOST_SPLIT:
        tuning = tuning._replace(merging=_leaning(tuning.merging, _STEP))
    return tuning


def _leaning(weights: MergingWeights, added: MergingWeights) -> MergingWeights:
    return MergingWeights(*np.add(weights, added).round(2).tolist())


def voice_cosines(recordings: Sequence[Embedded], tuning: Tuning) -> Iterator[tuple[float, bool]]:
    """Between each reader's own recording and each speaker of the read turns, and whether they are one."""

    def voices(words: Words, seconds: np.ndarray) -> np.ndarray:
        return unit(tuning.voice_of(seconds @ np.c_[words.vectors, words.traits]))

    for talk in (each for each in recordings if each.kind == "read-turns"):
        readers = [each for each in recordings if each.kind == "readers" and each.fold == talk.fold]
        known = np.array([voices(each.words, each.words.seconds) for each in readers])
        names, said = said_by(talk.speakers)
        for who, seconds in zip(names, said.T * talk.words.seconds, strict=True):
            if seconds.sum() > _LEAST_VOICE_S:
                yield from zip(
                    known @ voices(talk.words, seconds), (each.name == who for each in readers), strict=True
                )
