"""The weights that turn the evidence for a hit of `search` or `spot` into its probability."""

import argparse
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from asr.hmm.storage import load_model
from asr.keywords.finder import Finder, Surroundings
from asr.keywords.odds import CONSTANT, WEIGHTS_FOLDER, Candidates
from asr.keywords.terms import make_terms
from asr.keywords.word_graph import build_graph
from asr.pipeline.spotting.acoustics import Acoustics
from asr.pipeline.spotting.example import SpokenExample
from asr.pipeline.spotting.keyword_hmm import Keywords
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from benchmarks.corpus import read
from benchmarks.search import results_of
from benchmarks.search_truth import Truth
from jobs.results.snapshot import Snapshot
from jobs.search.parts import PartReader
from jobs.search.timeline import Timeline
from jobs.search.wording import CHANNELS, TRACK_S
from recipes.output import target
from recipes.tuning_sets import read_speech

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
        uris = timeline.wording.uris.take(timeline.wording.track_keys // CHANNELS).to_pylist()
        origins_s = {Path(uri).name: track * TRACK_S for track, uri in enumerate(uris)}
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
    keywords = Keywords(make_terms(terms[:: max(len(terms) // _KEYWORDS, 1)]), acoustics, {})
    clips, rate = truth.examples(_EXAMPLES if by_gaussians else 0), model.front_end.sample_rate
    examples = [(SpokenExample(cut.term, read(clip, rate), acoustics), cut) for cut, clip in clips]
    for path, *_ in truth.references:
        frames = acoustics.frames(read(path, rate))
        targets: list[Keywords | SpokenExample] = [
            keywords,
            *(e for e, cut in examples if cut.recording != path.name),
        ]
        for sought in targets:
            owners, candidates = sought.candidates(frames)
            right, weights = np.zeros(len(owners), bool), np.ones(len(owners))
            for owner, name in enumerate(sought.names):
                weights[owners == owner] = _weight(truth, name)
                if spans_s := [hit[2:4] for hit in truth.occurrences[name] if hit.recording == path.name]:
                    right |= (owners == owner) & _lie_in(candidates, spans_s)
            yield candidates, right, weights


def fit(labelled: Iterable[Labelled], options: argparse.Namespace) -> None:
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
        named = dict(zip([CONSTANT, *names[kind]], weights.round(4).tolist(), strict=True))
        target(options, WEIGHTS_FOLDER / f"{kind}.json").write_text(json.dumps(named, indent=2) + "\n")


def run(options: argparse.Namespace) -> None:
    truth = Truth(read_speech()[: 5 if options.quick else None], "librispeech-train")
    fit(searched(str(results_of(truth.references)), truth), options)
    for by_gaussians in (False, True):
        fit(spotted(truth, by_gaussians=by_gaussians), options)
