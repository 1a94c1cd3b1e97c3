"""Finds terms in word graphs, and says how likely each hit is."""

from collections.abc import Iterator, Sequence

import numpy as np

from asr.keywords.odds import Candidates, Hits, logit
from asr.keywords.overlaps import leaders, without_overlaps
from asr.keywords.sounding_paths import COST_PER_NAT, FEWEST_PHONES, SoundPattern
from asr.keywords.sounds import is_in_dictionary, pronunciations
from asr.keywords.spelled_paths import spelled_paths
from asr.keywords.spelling import length_in_letters
from asr.keywords.terms import Term
from asr.keywords.word_graph import Transcribed, WordGraph
from asr.keywords.word_index import WordIndex

_MOST_PRONUNCIATIONS = 2
_NEIGHBOURS = 4
_LIKELY = 0.3
_HERE_S = 0.1
_NEARBY_S = 120.0


class Surroundings:
    """What the best transcript says about a span."""

    def __init__(self, transcribed: Transcribed, vocabulary: WordIndex, *, with_sounds: bool) -> None:
        self._transcribed = transcribed
        self._confidence_sums = np.r_[0, np.cumsum(transcribed.confidences)]
        is_strange = ~vocabulary.in_dictionary[transcribed.words] if with_sounds else 0 * transcribed.words
        self._strange_sums = np.r_[0, np.cumsum(is_strange)]

    def evidence(self, starts_s: np.ndarray, ends_s: np.ndarray) -> dict[str, np.ndarray]:
        first, end = self._transcribed.within(starts_s, ends_s)
        wide_first = np.maximum(first - _NEIGHBOURS, 0)
        wide_end = np.minimum(end + _NEIGHBOURS, len(self._transcribed.words))
        return {
            "confidence there": logit(self._mean_confidence(first, end)),
            "confidence around": logit(self._mean_confidence(wide_first, wide_end)),
        }

    def holds_strange_word(self, starts_s: np.ndarray, ends_s: np.ndarray) -> np.ndarray:
        first, end = self._transcribed.within(starts_s, ends_s)
        return self._strange_sums[end] > self._strange_sums[first]

    def _mean_confidence(self, first: np.ndarray, end: np.ndarray) -> np.ndarray:
        total = self._confidence_sums[end] - self._confidence_sums[first]
        return np.where(end > first, total / np.maximum(end - first, 1), 0.5).clip(0, 1)


class Finder:
    """Number a graph's words with `vocabulary` before searching it."""

    def __init__(self, terms: Sequence[Term], *, by_sound: bool = True) -> None:
        self.terms, self._by_sound = terms, by_sound
        self.vocabulary = WordIndex(with_sounds=by_sound)
        self._patterns = [self._sound_patterns(term) if by_sound else [] for term in terms]

    def candidates(self, graph: WordGraph, transcribed: Transcribed) -> Iterator[list[Candidates]]:
        """For each term in turn."""
        surroundings = Surroundings(transcribed, self.vocabulary, with_sounds=self._by_sound)
        for term, patterns in zip(self.terms, self._patterns, strict=True):
            spelled = _summed(
                np.concatenate([spelled_paths(graph, self.vocabulary, r) for r in term.readings])
            )
            found = [_spelled_candidates(term, spelled, surroundings)] if len(spelled.scores) else []
            if patterns:
                paths = _one_a_place(np.concatenate([pattern.paths(graph) for pattern in patterns]), spelled)
                found += [_sounding_candidates(term, paths, spelled, surroundings)] if len(paths) else []
            yield found

    def _sound_patterns(self, term: Term) -> list[SoundPattern]:
        return [
            SoundPattern(tokens, phones, self.vocabulary)
            for tokens in term.readings[:1]
            for phones in pronunciations(tokens, _MOST_PRONUNCIATIONS)
            if len(phones) >= FEWEST_PHONES
        ]


def _summed(paths: np.ndarray) -> Hits:
    """Paths in one place are the same occurrence, so their posteriors add up."""
    starts_s, ends_s, posteriors = paths.T
    kept, groups = np.unique(leaders(starts_s, ends_s, posteriors), return_inverse=True)
    order = np.argsort(starts_s[kept])
    return Hits(starts_s[kept][order], ends_s[kept][order], np.bincount(groups, posteriors)[order].clip(0, 1))


def _one_a_place(paths: np.ndarray, spelled: Hits) -> np.ndarray:
    """The closest sounding path, except where the term itself is likely anyway."""
    starts_s, ends_s, posteriors, costs = paths.T[:4]
    likely = spelled.scores > _LIKELY
    kept = without_overlaps(
        np.r_[starts_s, spelled.starts_s[likely]],
        np.r_[ends_s, spelled.ends_s[likely]],
        np.r_[COST_PER_NAT * np.log(posteriors) - costs, np.full(likely.sum(), np.inf)],
    )
    return paths[kept[kept < len(paths)]]


def _expected_count(spelled: Hits, starts_s: np.ndarray, ends_s: np.ndarray, reach_s: float) -> np.ndarray:
    sums = np.r_[0, np.cumsum(spelled.scores)]
    first, end = np.searchsorted(spelled.starts_s, (starts_s - reach_s, ends_s + reach_s))
    return sums[end] - sums[first]


def _spelled_candidates(term: Term, spelled: Hits, surroundings: Surroundings) -> Candidates:
    starts_s, ends_s, posteriors = spelled
    letters = np.log(np.clip(length_in_letters(term.readings[0]), 4, 16) / 7)
    around = surroundings.evidence(starts_s, ends_s)
    evidence = {
        "posterior": logit(posteriors),
        "letters": letters,
        "confidence of the winner": around["confidence there"] * (posteriors > 0.5),
        "confidence of another": around["confidence there"] * (posteriors <= 0.5),
        "confidence around": around["confidence around"],
    }
    return Candidates("spelled", starts_s, ends_s, evidence)


def _sounding_candidates(
    term: Term, paths: np.ndarray, spelled: Hits, surroundings: Surroundings
) -> Candidates:
    starts_s, ends_s, posteriors, costs, words, phones = paths.T
    here, nearby = (_expected_count(spelled, starts_s, ends_s, reach_s) for reach_s in (_HERE_S, _NEARBY_S))
    evidence = {
        "cost": costs,
        "cost a phone": costs / phones,
        "same sound": costs < 0.01,
        "phones": np.log(np.minimum(phones, 14) / 6),
        "posterior": np.log(posteriors),
        "more words": np.minimum(words - len(term.readings[0]), 2).clip(0),
        "phrase": float(len(term.readings[0]) > 1),
        "strange term": float(not is_in_dictionary(term.readings[0])),
        "strange word": surroundings.holds_strange_word(starts_s, ends_s),
        "spelled here": logit(here.clip(0, _LIKELY)) - logit(np.zeros(1)),
        "spelled nearby": (nearby - here).clip(0, 1),  # Who says a word tends to say it again.
    }
    return Candidates("sounding", starts_s, ends_s, evidence | surroundings.evidence(starts_s, ends_s))
