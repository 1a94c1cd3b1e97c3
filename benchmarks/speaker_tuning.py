"""Fits an embedder's `Tuning` on the tuning sets, and on parts of their recordings.

    python -m benchmarks.speaker_tuning fit [--systems base,small|FILE.onnx]
    python -m benchmarks.speaker_tuning errors [--systems base,small|FILE.onnx] [--evidence 0.2]

`fit` prints the weights for merging and the cosine for a known voice. The present weights choose the pairs
that it learns from, so repeat it after a large change. `errors` scores the present ones.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asr.scoring.speakers import SpeakerErrors, word_errors
from asr.speakers.clustering import Tuning, find_speakers
from asr.speakers.embedded_words import Words, unit
from asr.support.arrays import Floats, Mask
from asr.training.gain.noises import log_uniform
from asr.training.speakers_merging import fit_merging, pairs_met
from benchmarks.speaker_embeddings import SIZES, embedded, embedder_of
from benchmarks.speaker_projections import projection_without
from benchmarks.speaker_tuning_sets import FOLDS, SETS, Labelled, readers_of, tuning_set

_FEWEST_WORDS = 9
_EXCERPT_S = (12, 70)
_WEIGHTS = {"more-readers": 0.3, "excerpts of readers": 0.2}  # or single voices would outnumber the rest
_LEAST_VOICE_S, _STRANGERS_NAMED = 3.0, 0.01


class Case(NamedTuple):
    kind: str
    words: Words
    said: Mask  # (words, speakers)


def _words(system: str, recording: Labelled) -> Words:
    if system in SIZES and recording.fold is not None:
        system = str(projection_without(system, readers_of(recording.fold)))
    return embedded(system, recording.path, recording.words)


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


def cases(system: str, seed: int) -> Iterator[Case]:
    rng = np.random.default_rng(seed)
    for name in SETS:
        for recording in tuning_set(name):
            words, said = _words(system, recording), _said(recording)[1]
            for kind, kept in _parts(rng, name, said, np.array([word.start_s for word in recording.words])):
                if kept.sum() >= _FEWEST_WORDS:
                    yield Case(kind, Words(*(part[kept] for part in words)), said[kept])


def voice_cosines(system: str) -> Iterator[tuple[float, bool]]:
    """Between each reader's own recording and each speaker of the read turns, and whether they are one."""
    for fold in range(FOLDS):
        readers = [each for each in tuning_set("readers") if each.fold == fold]
        known = unit(np.array([(words := _words(system, each)).seconds @ words.vectors for each in readers]))
        for recording in (each for each in tuning_set("read-turns") if each.fold == fold):
            words, (names, said) = _words(system, recording), _said(recording)
            for who, seconds in zip(names, said.T * words.seconds, strict=True):
                if seconds.sum() > _LEAST_VOICE_S:
                    cosines = known @ unit(seconds @ words.vectors)
                    yield from zip(cosines, (each.path.stem == who for each in readers), strict=True)


def fit(systems: list[str], tuning: Tuning) -> None:
    every = [case for seed, system in enumerate(systems) for case in cases(system, seed)]
    steps = (
        pairs._replace(weight=_WEIGHTS.get(kind, 1.0))
        for kind, words, said in every
        for pairs in pairs_met(words, said, tuning)
    )
    print(fit_merging(steps))
    cosines, are_one = np.array([pair for system in systems for pair in voice_cosines(system)]).T
    threshold = np.quantile(cosines[are_one == 0], 1 - _STRANGERS_NAMED)
    print(
        f"same_voice={threshold:.2f} names {np.mean(cosines[are_one == 1] > threshold):.0%} of known voices"
    )


def errors(systems: list[str], tuning: Tuning) -> None:
    totals, counted = defaultdict[str, SpeakerErrors](SpeakerErrors), defaultdict[str, list[bool]](list)
    for seed, system in enumerate(systems):
        for kind, words, said in cases(system, seed):
            labels = find_speakers(words, (1, 100), tuning)
            totals[kind] += word_errors([np.flatnonzero(row).tolist() for row in said], labels.tolist())
            counted[kind].append(labels.max() + 1 == said.any(axis=0).sum())
    print("| Recordings | Wrong speaker, % | Count right |\n|---|---|---|")
    shares = {kind: 100 * total.wrong_words / total.words for kind, total in totals.items()}
    for kind, share in shares.items():
        print(f"| {kind} | {share:.1f} | {sum(counted[kind])} of {len(counted[kind])} |")
    print(f"| mean | {np.mean(list(shares.values())):.2f} | |")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("fit", "errors"))
    parser.add_argument("--systems", default="base,small")
    parser.add_argument("--evidence", type=float)
    arguments = parser.parse_args()
    systems = arguments.systems.split(",")
    tuning = embedder_of(systems[0]).tuning
    if arguments.evidence:
        tuning = tuning._replace(evidence=arguments.evidence)
    (fit if arguments.what == "fit" else errors)(systems, tuning)


if __name__ == "__main__":
    main()
