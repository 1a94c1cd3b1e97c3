"""Where each word of a test set was said, the terms to look for, and how well a list of hits does."""

import csv
import json
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from asr.features.mel import FRAME_RATE
from asr.hmm.model import HmmModel
from asr.hmm.storage import load_model
from asr.keywords.sounds import is_in_dictionary, pronunciations
from asr.keywords.spelling import tokens_of
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.states.graph_builder import GraphBuilder
from asr.support.cache import cached_folder
from benchmarks.corpus import Item, read, utterances_by_speaker

SHORTEST_WORD = 6
_SHORTEST_PHRASE_WORD = 4
_PHRASE_STRIDE = 10
_TOLERANCE_S = 0.5
_BETA = 999.9  # NIST's cost of a false alarm against a miss, for the term-weighted value

Spoken = tuple[str, float, float]


class Hit(NamedTuple):
    """`recording` is the file's name."""

    term: str
    recording: str
    start_s: float
    end_s: float
    score: float = 1.0


class Truth:
    """Times come from forced alignment of the clean utterances that each recording was made of."""

    def __init__(self, manifest: Path, corpus: str) -> None:
        with open(manifest, newline="") as file:
            rows = list(csv.DictReader(file))
        utterances = utterances_by_speaker(corpus)
        self.paths = [manifest.parent / row["path"] for row in rows]
        self.clean = {row["path"] for row in rows if not row["noise"]}
        self.words = {row["path"]: list(_spoken(row["text"], utterances[row["speaker"]])) for row in rows}
        self.seconds = sum(soundfile.info(path).duration for path in self.paths)
        self.occurrences: dict[str, list[Hit]] = defaultdict(list)
        for name, words in self.words.items():
            for hit in runs_of_words(name, [(*word, 1.0) for word in words]):
                self.occurrences[hit.term].append(hit)

    def terms(self, shortest: int = SHORTEST_WORD) -> dict[str, list[str]]:
        said = sorted(term for term in self.occurrences if "'" not in term)
        words = [term for term in said if " " not in term and len(term) >= shortest]
        pairs = [
            term for term in said if " " in term and min(map(len, term.split())) >= _SHORTEST_PHRASE_WORD
        ]
        return {
            "words": [word for word in words if is_in_dictionary((word,))],
            "phrases": pairs[::_PHRASE_STRIDE],
            "unknown names": [word for word in words if not is_in_dictionary((word,))],
        }

    def unsaid_words(self, count: int, shortest: int = SHORTEST_WORD) -> list[str]:
        """Evenly from the alphabetical list of the training corpus's other words."""
        texts = (item.text for items in utterances_by_speaker("librispeech-train").values() for item in items)
        words = {token for word in set(" ".join(texts).split()) for token in tokens_of(word)}
        others = sorted(word for word in words - self.occurrences.keys() if len(word) >= shortest)
        return others[:: max(1, len(others) // count)][:count]

    def judge(self, hits: Iterable[Hit], terms: Sequence[str]) -> "Judged":
        """From the best down, a hit claims an occurrence within half a second of its middle, or is false."""
        left = {term: list(self.occurrences.get(term, ())) for term in terms}
        counts = Counter({term: len(said) for term, said in left.items()})
        ranked = sorted((hit for hit in hits if hit.term in left), key=lambda hit: -hit.score)
        values = []
        for hit in ranked:
            if said := next((said for said in left[hit.term] if _meet(hit, said)), None):
                left[hit.term].remove(said)
            values.append(1 / counts[hit.term] if said else -_BETA / (self.seconds - counts[hit.term]))
        scores = np.array([hit.score for hit in ranked])
        return Judged(scores, np.array(values), counts.total(), len(terms), self.seconds / 3600)


class Point(NamedTuple):
    """The outcome at one threshold. `false_alarm_rate` is for one term and hour."""

    threshold: float
    misses: int
    recall: float
    precision: float
    false_alarm_rate: float
    term_weighted_value: float


@dataclass(frozen=True)
class Judged:
    """Hits from the best down, and what each adds to its term's weighted value: above 0 if it is right."""

    scores: np.ndarray
    values: np.ndarray
    occurrences: int
    terms: int
    hours: float

    def curve(self) -> list[Point]:
        right, value = np.cumsum(self.values > 0), np.cumsum(self.values) / self.terms
        return [
            Point(
                self.scores[last],
                self.occurrences - right[last],
                right[last] / max(self.occurrences, 1),
                right[last] / (last + 1),
                (last + 1 - right[last]) / self.terms / self.hours,
                value[last],
            )
            for last in np.flatnonzero(np.diff(self.scores, append=-1))
        ]

    def last(self, is_allowed: Callable[[Point], bool]) -> Point:
        """The lowest threshold that is allowed."""
        return [Point(1.0, self.occurrences, 0.0, 1.0, 0.0, 0.0), *filter(is_allowed, self.curve())][-1]


def runs_of_words(recording: str, words: Sequence[tuple[str, float, float, float]]) -> Iterator[Hit]:
    """Each word and each pair of neighbours, from tokens with their start, end and score."""
    yield from (Hit(token, recording, *rest) for token, *rest in words)
    for first, second in pairwise(words):
        yield Hit(f"{first[0]} {second[0]}", recording, first[1], second[2], min(first[3], second[3]))


def _meet(hit: Hit, said: Hit) -> bool:
    middle_s = (hit.start_s + hit.end_s) / 2
    return (
        hit.recording == said.recording
        and said.start_s - _TOLERANCE_S <= middle_s <= said.end_s + _TOLERANCE_S
    )


def _spoken(text: str, utterances: Sequence[Item]) -> Iterator[Spoken]:
    offset_s = 0.0
    while text:
        item = max(
            (item for item in utterances if f"{text} ".startswith(f"{item.text} ")), key=lambda i: len(i.text)
        )
        folder = cached_folder(f"benchmarks/word-times/{item.path.stem}", partial(_align, item))
        duration_s, words = json.loads((folder / "words.json").read_text())
        yield from ((token, offset_s + start_s, offset_s + end_s) for token, start_s, end_s in words)
        text, offset_s = text[len(item.text) + 1 :], offset_s + duration_s


@cache
def _aligner() -> HmmModel:
    return load_model(SHIPPED_MODEL)


def _align(item: Item, folder: Path) -> None:
    model, tokens = _aligner(), tokens_of(item.text)
    samples = read(item.path, model.front_end.sample_rate)
    graph = GraphBuilder(
        {token: pronunciations((token,), 3) for token in tokens}, model.acoustic.tying
    ).transcript(tokens)
    path = model.acoustic.align(graph, model.transform.apply(model.front_end.statics(samples)), beam=400)
    times_s = [np.flatnonzero(graph.labels[path.nodes] == label) / FRAME_RATE for label in range(len(tokens))]
    words = [(token, own[0], own[-1] + 1 / FRAME_RATE) for token, own in zip(tokens, times_s, strict=True)]
    (folder / "words.json").write_text(json.dumps([len(samples) / model.front_end.sample_rate, words]))
