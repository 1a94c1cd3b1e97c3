"""Fits the shipped weights that turn the evidence for a hit into its probability, on the tuning set.

python -m benchmarks.search_weights search [--dest DEST]
python -m benchmarks.search_weights spot [--gaussians]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from asr.hmm.storage import load_model
from asr.keywords.finder import Finder, Surroundings
from asr.keywords.odds import Candidates, save_weights
from asr.keywords.terms import make_terms
from asr.keywords.word_graph import build_graph
from asr.pipeline.spotting.acoustics import Acoustics
from asr.pipeline.spotting.example import SpokenExample
from asr.pipeline.spotting.keyword_hmm import Keywords
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from benchmarks.corpus import read
from benchmarks.search_accuracy import transcribed
from benchmarks.search_truth import Truth
from benchmarks.spotting import cut_examples
from benchmarks.tuning_set import tuning_manifest
from jobs.results.snapshot import Snapshot
from jobs.search.parts import PartReader
from jobs.search.timeline import Timeline

_SHORTEST_WORD = 3
_USUAL_COUNT = 3  # A term that is said more often weighs no more than this many occurrences.
_KEYWORDS = 300
_EXAMPLES = 60
_TOLERANCE_S = 0.2
_RIDGE = 1.0
_ROUNDS = 15

Labelled = tuple[Candidates, np.ndarray, np.ndarray | float]
"""Candidates, whether each is right, and their weights."""


def _lie_in(candidates: Candidates, spans_s: ArrayLike) -> np.ndarray:
    starts_s, ends_s = np.reshape(spans_s, (-1, 2)).T
    middles_s = (candidates.starts_s + candidates.ends_s)[:, None] / 2
    return ((starts_s - _TOLERANCE_S <= middles_s) & (middles_s <= ends_s + _TOLERANCE_S)).any(axis=1)


def _weight(truth: Truth, term: str) -> float:
    return _USUAL_COUNT / max(_USUAL_COUNT, len(truth.occurrences.get(term, ())))


def searched(dest: str, truth: Truth) -> Iterator[Labelled]:
    """A third of the terms are never said."""
    said = [term for group in truth.terms(_SHORTEST_WORD).values() for term in group]
    terms = make_terms(said + truth.unsaid_words(len(said) // 2, _SHORTEST_WORD))
    reader = PartReader(dest, Snapshot(dest, "words", with_unfolded=False))
    for number in reader.snapshot.parts:
        timeline = Timeline(reader.read(number, []))
        vocabulary, surroundings = (
            timeline.vocabulary,
            Surroundings(timeline.transcribed, timeline.vocabulary),
        )
        graph = build_graph(timeline.arcs, vocabulary.size)
        origins_s = {Path(uri).name: origin_s for uri, origin_s in timeline.wording.origins_s()}
        for term in terms:
            found = Finder(term).candidates(graph, vocabulary, surroundings)
            own = (hit for hit in truth.occurrences.get(term.text, ()) if hit.recording in origins_s)
            spans_s = [np.add(hit[2:4], origins_s[hit.recording]) for hit in own]
            yield from ((each, _lie_in(each, spans_s), _weight(truth, term.text)) for each in found)


def spotted(truth: Truth, *, by_gaussians: bool) -> Iterator[Labelled]:
    """An example is not scored in the recording that it was cut from."""
    model = load_model(SHIPPED_MODEL)
    acoustics = Acoustics(model)
    if by_gaussians:
        acoustics.network = None
    terms = sorted(term for group in truth.terms(_SHORTEST_WORD).values() for term in group)
    keywords = Keywords(make_terms(terms[:: len(terms) // _KEYWORDS]), acoustics, {})
    examples = cut_examples(truth, acoustics, _EXAMPLES) if by_gaussians else []
    for path in truth.paths:
        frames = acoustics.frames(read(path, model.front_end.sample_rate))
        targets: list[Keywords | SpokenExample] = [
            keywords,
            *(e for e, cut in examples if cut.recording != path.name),
        ]
        for target in targets:
            owners, candidates = target.candidates(frames)
            right, weights = np.zeros(len(owners), bool), np.ones(len(owners))
            for owner, name in enumerate(target.names):
                weights[owners == owner] = _weight(truth, name)
                if spans_s := [hit[2:4] for hit in truth.occurrences[name] if hit.recording == path.name]:
                    right |= (owners == owner) & _lie_in(candidates, spans_s)
            yield candidates, right, weights


def fit(labelled: Iterable[Labelled]) -> None:
    """Ridge logistic regression for each kind, by Newton's method."""
    tables, names = defaultdict(list), {}
    for candidates, right, weight in labelled:
        names[candidates.kind] = list(candidates.evidence)
        columns = np.broadcast_arrays(right, weight, 1.0, *candidates.evidence.values())
        tables[candidates.kind].append(np.array(columns, np.float32))
    for kind, pieces in tables.items():
        table = np.concatenate(pieces, axis=1, dtype=float)
        right, importance, evidence = table[0], table[1], table[2:]
        weights = np.zeros(len(evidence))
        for _ in range(_ROUNDS):
            chances = expit(weights @ evidence)
            curvature = (evidence * importance * chances * (1 - chances)) @ evidence.T + _RIDGE * np.eye(
                len(weights)
            )
            weights += np.linalg.solve(
                curvature, evidence @ (importance * (right - chances)) - _RIDGE * weights
            )
        save_weights(kind, weights[0], dict(zip(names[kind], weights[1:], strict=True)))
        print(f"{kind}: {len(right):,} candidates, {right.sum():,.0f} right")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=("search", "spot"))
    parser.add_argument("--dest", help="the tuning set's results; default: transcribe it, once")
    parser.add_argument("--gaussians", action="store_true", help="for other models, and spoken examples")
    arguments, manifest = parser.parse_args(), tuning_manifest()
    truth = Truth(manifest, "librispeech-train")
    fit(
        spotted(truth, by_gaussians=arguments.gaussians)
        if arguments.command == "spot"
        else searched(arguments.dest or transcribed(manifest), truth)
    )


if __name__ == "__main__":
    main()
