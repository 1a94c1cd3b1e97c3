"""Where each word of a test set was said, the terms to look for, and how well a list of hits does."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.features.mel import FRAME_RATE
from asr.hmm.storage import load_model
from asr.keywords.sounds import is_in_dictionary, pronunciations
from asr.keywords.spelling import tokens_of
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.states.graph_builder import GraphBuilder
from benchmarks.cache import stored
from benchmarks.corpus import Reference, duration_s, read, utterances, utterances_by_speaker

SHORTEST_WORD = 6
_SHORTEST_PHRASE_WORD = 4
_PHRASE_STRIDE = 10
_TOLERANCE_S = 0.5
_CLIP_RATE, _MARGIN_S = 8000, 0.03
_BETA = 999.9  # NIST's cost of a false alarm against a miss, for the term-weighted value

Spoken = tuple[str, float, float, float]
"""A token with its start, end and score."""


class Hit(NamedTuple):
    """`recording` is the file's name."""

    term: str
    recording: str
    start_s: float
    end_s: float
    score: float = 1.0


class Truth:
    """Times come from forced alignment of the clean utterances that each recording was made of."""

    def __init__(self, references: Sequence[Reference], corpus: str) -> None:
        spoken, self.references = utterances_by_speaker(corpus), references
        self.seconds = sum(duration_s(each.path) for each in references)
        self.occurrences: dict[str, list[Hit]] = defaultdict(list)
        for each in references:
            for hit in runs_of_words(each.path.name, list(_spoken(each.text, spoken[each.speaker]))):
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
        texts = (each.text for each in utterances("librispeech-train"))
        words = {token for word in set(" ".join(texts).split()) for token in tokens_of(word)}
        others = sorted(word for word in words - self.occurrences.keys() if len(word) >= shortest)
        return others[:: max(1, len(others) // count)][:count]

    def examples(self, count: int) -> Iterator[tuple[Hit, Path]]:
        """The first clean occurrence of each of the most frequent long words, and a clip of it."""
        groups, clean = (
            self.terms(),
            {each.path.name: each.path for each in self.references if not each.noise},
        )
        words = sorted(groups["words"] + groups["unknown names"], key=lambda w: -len(self.occurrences[w]))
        firsts = (next((hit for hit in self.occurrences[w] if hit.recording in clean), None) for w in words)
        for cut in islice(filter(None, firsts), count):
            first, end = (round(s * _CLIP_RATE) for s in (cut.start_s - _MARGIN_S, cut.end_s + _MARGIN_S))
            clip = read(clean[cut.recording], _CLIP_RATE)[max(first, 0) : end]
            yield cut, stored(clip, f"{cut.term}.wav", _CLIP_RATE, "FLOAT")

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

    def at(self, threshold: float) -> Point:
        return self.last(lambda point: point.threshold >= threshold)

    def last(self, is_allowed: Callable[[Point], bool]) -> Point:
        """The lowest threshold that is allowed."""
        return [Point(1.0, self.occurrences, 0.0, 1.0, 0.0, 0.0), *filter(is_allowed, self.curve())][-1]


def runs_of_words(recording: str, words: Sequence[Spoken]) -> Iterator[Hit]:
    """Each word and each pair of neighbours."""
    yield from (Hit(token, recording, *rest) for token, *rest in words)
    for first, second in pairwise(words):
        yield Hit(f"{first[0]} {second[0]}", recording, first[1], second[2], min(first[3], second[3]))


def _meet(hit: Hit, said: Hit) -> bool:
    middle_s = (hit.start_s + hit.end_s) / 2
    return (
        hit.recording == said.recording
        and said.start_s - _TOLERANCE_S <= middle_s <= said.end_s + _TOLERANCE_S
    )


def _spoken(text: str, spoken: Sequence[Reference]) -> Iterator[Spoken]:
    offset_s = 0.0
    while text:
        said = max(
            (each for each in spoken if f"{text} ".startswith(f"{each.text} ")), key=lambda e: len(e.text)
        )
        yield from (
            (token, offset_s + start_s, offset_s + end_s, 1.0) for token, start_s, end_s in _align(said)
        )
        text, offset_s = text[len(said.text) + 1 :], offset_s + duration_s(said.path)


_load_model = cache(load_model)


@cache
def _align(utterance: Reference) -> list[tuple[str, float, float]]:
    model, tokens = _load_model(SHIPPED_MODEL), tokens_of(utterance.text)
    lexicon = {token: pronunciations((token,), 3) for token in tokens}
    graph = GraphBuilder(lexicon, model.acoustic.tying).transcript(tokens)
    statics = model.front_end.statics(read(utterance.path, model.front_end.sample_rate))
    path = model.acoustic.align(graph, model.transform.apply(statics), beam=400)
    times_s = [np.flatnonzero(graph.labels[path.nodes] == label) / FRAME_RATE for label in range(len(tokens))]
    return [(token, own[0], own[-1] + 1 / FRAME_RATE) for token, own in zip(tokens, times_s, strict=True)]
