"""Prints an embedder's weights for merging and linking clusters, and its cosine for a known voice.

The present weights choose the pairs that it learns from, so repeat it after a large change.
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
from asr.speakers.clustering import Tuning
from asr.speakers.embedded_words import Words, unit
from asr.speakers.embedding import Embedder, EmbeddingGatherer, Embeddings
from asr.speakers.merging import MergingWeights
from asr.speakers.words import change_odds
from benchmarks.speakers import model_file
from recipes.merging_fit import fit_merging, links_met, pairs_met
from recipes.speaker_cases import Case, Embedded, cases, said_by
from recipes.speaker_projection import projection_without
from recipes.speaker_sets import labelled_recordings, readers_of

_MOST_OF_A_KIND = 30  # cases; more count less each
_LINKING_RIDGE = 1e-3  # It meets few pairs that are in doubt.
# Of two clusters, a split is the worse fault. Among many, a wrong link costs more words than a missed one.
_LEANING = MergingWeights(bias=-1.5, crowd=3.0)
# Most cases are read speech, in which voices vary less than in talk and nobody answers a question.
_MERGING_LEANING = MergingWeights(bias=-0.8, turn_taking=4.0)
_LEAST_VOICE_S, _STRANGERS_NAMED = 3.0, 0.01


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--system", default="built-in", help="or an ONNX file")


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
    if isinstance(model, BuiltIn) and fold is not None and not quick:
        own = replace(projection_without(readers_of(fold), quick), overlap=model.projection.overlap)
        model = model._replace(projection=own)
    return load_embedder(model)


def fitted(found: Sequence[Case], tuning: Tuning) -> Tuning:
    weights = {kind: min(_MOST_OF_A_KIND / n, 1) for kind, n in Counter(each.kind for each in found).items()}
    unmoved = (each for each in found if not each.moved.any())  # The others are for linking.
    steps = ((kind, pairs) for kind, words, said, _ in unmoved for pairs in pairs_met(words, said, tuning))
    merged = tuning._replace(
        merging=fit_merging(pairs._replace(weight=weights[kind]) for kind, pairs in steps)
    )
    if not tuning.linking:
        return merged
    links = (pairs for _, words, said, moved in found for pairs in links_met(words, said, merged, moved))
    linking = _leaning(fit_merging(links, _LINKING_RIDGE), _LEANING)
    return merged._replace(merging=_leaning(merged.merging, _MERGING_LEANING), linking=linking)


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
