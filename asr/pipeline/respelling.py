"""Writes a learnt term where the final words look and sound like it, whichever recognisers wrote them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import regex
from rapidfuzz import process
from rapidfuzz.distance import Levenshtein, Prefix
from scipy.special import expit

from asr.keywords.sounds import phone_ids, pronunciations
from asr.keywords.spelling import tokens_of
from asr.language.frequency import COMMON, LISTED, ORDINARY, plain_key, words_from, zipf
from asr.language.writing import base_language, has_unspaced_letters, is_unspaced, spaces_before
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Recogniser
from asr.records import Alternative, Seconds, Segment, Word
from asr.settings import Lesson

# The log odds that a run of words is a term, by `python -m recipes respelling`. For 1, the distances in
# letters and in phones, the term's length, the run's confidence, several words, their frequency, and how
# far the term falls behind by the `Judge`.
BY_SPELLING = np.array([2.7, -8.4, -8.9, 2.5, -1.3, 1.5, -0.8])
BY_SOUND = np.array([-0.3, -5.3, -8.5, 4.2, 0.7, 1.9, -1.0, -2.0])
_MOST_BEHIND = 30  # nats; further down, the posteriors that were kept tell nothing
_LIKE_A_MISTAKE, _REMEMBERED, _OUTVOTED = -1.0, 2.0, 5.0  # Chosen, not fitted.
_SURE, _SURE_IF_HEARD = 0.5, 0.9
_MOST_READINGS, _FURTHEST = 4, 1.5  # of a run; the sum of the two distances
_NEAR = 0.25  # of the letters
_MOST_POSTERIOR = 0.9  # What was heard stays a likely rival, for search and for redaction.
_LONGEST_RUN, _LONGEST_UNSPACED_RUN, _LONGEST_PAUSE_S = 3, 6, 0.5
_ENDING = 2
_LONG_WORD = 8  # A shorter one is near some word by chance.
_PARTS = regex.compile(r"([^\w]*)(.*?)((?:['’]s)?[^\w]*)", regex.DOTALL)


Judge = Callable[[Seconds, Seconds, str], float]
"""The log odds of a text against what the first recogniser wrote between two times in the source."""


class Reading(NamedTuple):
    """A term that the words from `first` to `end` may be."""

    first: int
    end: int
    term: str
    features: Sequence[float]
    favour: float = 0.0
    """What its log odds gain from the corrections, and from the first pass."""
    weights: np.ndarray = BY_SPELLING

    @property
    def odds(self) -> float:
        return self.favour + float(self.weights @ self.features) if self.features else math.inf


def judge_of(recogniser: Recogniser, first: Decoding) -> Judge | None:
    """It scores a term on the posteriors themselves, so also where the search has pruned its tokens."""
    if not recogniser.traits.is_strong:
        return None
    words = first.words
    middles_s = [first.window.source_time((word.start_s + word.end_s) / 2) for word in words]

    def lead(start_s: Seconds, end_s: Seconds, text: str) -> float:
        place = range(bisect_left(middles_s, start_s), bisect_right(middles_s, end_s))
        return recogniser.lead(first.excerpt, words, place, [text])

    return lead


class Respeller:
    """The words of `vocabulary` stay as they are."""

    def __init__(self, lessons: Sequence[Lesson], vocabulary: Sequence[str] = ()) -> None:
        self._given = {plain_key(word) for term in vocabulary for word in (term, *term.split())}
        lessons = [each for each in lessons if plain_key(each.term) not in self._given]
        self._patterns = [(each.term, text) for each in lessons for text in (each.term, *each.mistakes)]
        self._keys = [plain_key(text) for _, text in self._patterns]
        self._sounds = [_sound(text) for _, text in self._patterns]
        self._forms = {plain_key(each.term): each.term for each in lessons}

    def __call__(self, segment: Segment, lead: Judge | None = None) -> Segment:
        chosen: list[Reading] = []
        for each in sorted(self.readings(segment, lead), key=lambda each: -each.odds):
            is_free = all(each.end <= other.first or other.end <= each.first for other in chosen)
            if each.odds > 0 and is_free and not _is_liker_another(segment, each):
                chosen.append(each)
        for each in sorted(chosen, reverse=True):
            segment = _rewritten(segment, each)
        return segment

    def readings(self, segment: Segment, lead: Judge | None) -> Iterator[Reading]:
        language, words = base_language(segment.language or "en"), segment.words
        keys = [plain_key(_parts(word.word)[1]) for word in words]
        firsts = {plain_key(_parts(word)[1]) for word in segment.first_pass_text.split()}
        outvoted = (firsts & self._forms.keys()).difference(keys)
        kept = {
            place for place, key in enumerate(keys) if key in self._given or key in self._forms or not key
        }
        for first in range(len(words)):
            if (term := self._forms.get(keys[first])) and zipf(term, language) < ORDINARY:
                yield Reading(first, first + 1, term, ())  # It may lack its capitals.
            longest = _LONGEST_UNSPACED_RUN if is_unspaced(language) else _LONGEST_RUN
            for last in range(first, min(first + longest, len(words))):
                if last in kept or (
                    last > first and words[last].start_s - words[last - 1].end_s > _LONGEST_PAUSE_S
                ):
                    break
                run = words[first : last + 1]
                rivals = (plain_key(_parts(text)[1]) for word in run for text, _ in word.alternatives)
                for each in self._of_run(run, language, outvoted and outvoted.intersection(rivals), lead):
                    yield Reading(first, last + 1, *each, BY_SOUND if lead else BY_SPELLING)

    def _of_run(
        self, run: Sequence[Word], language: str, outvoted: set[str], lead: Judge | None
    ) -> Iterator[tuple[str, list[float], float]]:
        """The first pass had the terms of `outvoted` there."""
        texts = [_parts(word.word)[1] for word in run]
        key, confidence = plain_key("".join(texts)), min(word.confidence for word in run)
        shorter = plain_key("".join(texts[1:])), plain_key("".join(texts[:-1]))
        texts = ["".join(texts)] if is_unspaced(language) else texts
        frequencies = [zipf(text, language) for text in texts]
        # Only English has so few forms that a word outside its list is likely no word.
        is_real, is_rare = all(frequencies) or language != "en", min(frequencies) < COMMON
        sure = _SURE_IF_HEARD if lead and language == "en" else _SURE
        if (is_real and confidence > sure and not is_rare and not outvoted) or any(map(str.isdigit, key)):
            return
        letters = phones = _distances(key, self._keys)
        if language == "en":
            phones = _distances(b"".join(map(_sound, texts)), self._sounds)
        nearest = np.argsort(distances := letters + phones, kind="stable")[:_MOST_READINGS]
        for place in nearest[distances[nearest] < _FURTHEST]:
            term, pattern = self._patterns[place]
            whole, *parts = (Levenshtein.distance(each, self._keys[place]) for each in (key, *shorter))
            if len(run) > 1 and min(parts) < whole:
                continue  # It would swallow a neighbour.
            favour = (term != pattern) * (_LIKE_A_MISTAKE if letters[place] else _REMEMBERED)
            if (own := plain_key(term)) in outvoted:
                favour += _OUTVOTED
            else:
                # A sure, real word yields only as another spelling of a name: "hypo-" is not "hyper-".
                is_name = not term.islower() or (not texts[0].islower() and min(frequencies) < ORDINARY)
                is_sure = confidence > (_SURE if letters[place] <= _NEAR and not is_name else sure)
                is_spelling = is_name and is_rare and phones[place] == 0
                if _is_inflected(key, own, language) or (is_real and is_sure and not is_spelling):
                    continue
            frequency = (max(frequencies) - 2.5) * (max(frequencies) >= ORDINARY)
            features = [1, letters[place], phones[place], math.log(len(self._keys[place])), confidence]
            features += [len(texts) > 1, frequency]
            if lead:
                behind = -lead(run[0].start_s, run[-1].end_s, pattern)
                features.append(min(max(behind, 0), _MOST_BEHIND) / 10)
            yield term, features, favour


def _is_liker_another(segment: Segment, reading: Reading) -> bool:
    """Whether a real word is twice as near: "simastatin" is "simvastatin", not a learnt "rosuvastatin"."""
    texts = [_parts(word.word)[1] for word in segment.words[reading.first : reading.end]]
    key, term = plain_key("".join(texts)), reading.term
    is_homophone = b"".join(map(_sound, texts)) == _sound(term)
    if len(key) < _LONG_WORD or reading.favour > 0 or key == plain_key(term) or is_homophone:
        return False
    most = Levenshtein.distance(key, plain_key(term)) // 2
    words = words_from(LISTED, base_language(segment.language or "en"))
    return bool(process.extractOne(key, words, scorer=Levenshtein.distance, score_cutoff=most))


def _parts(word: str) -> tuple[str, str, str]:
    """What comes before the word itself, and after."""
    found = _PARTS.fullmatch(word)
    assert found
    return found[1], found[2], found[3]


@lru_cache(1 << 14)
def _sound(text: str) -> bytes:
    """A text that has no English sound stands for itself."""
    return bytes(phone_ids(tuple(chain(*pronunciations(tokens_of(text), 1))))) or text.encode()


def _distances(text: str | bytes, others: Sequence[str] | Sequence[bytes]) -> np.ndarray:
    return process.cdist([text], others, scorer=Levenshtein.normalized_distance)[0]


def _is_inflected(key: str, term: str, language: str) -> bool:
    if language == "en":
        return key == f"{term}s" or term == f"{key}s"
    return (
        not has_unspaced_letters(term) and key != term and Prefix.similarity(key, term) >= len(term) - _ENDING
    )


def _rewritten(segment: Segment, reading: Reading) -> Segment:
    odds, (first, end, term) = reading.odds, reading[:3]
    words, run = segment.words, segment.words[first:end]
    spaces = spaces_before([word.word for word in words], segment.text)
    heard = "".join(space + word.word for space, word in zip(spaces[first:end], run, strict=True)).strip()
    before, bare, after = _parts(heard)
    text = before + (term[0].upper() + term[1:] if term.islower() and bare[0].isupper() else term) + after
    if text == heard:
        return segment
    if odds == math.inf:
        word = replace(run[0], word=text, alternatives=_headed(run[0].alternatives, text))
    else:
        chance = min(float(expit(odds)), _MOST_POSTERIOR)
        rivals = Alternative(text, chance), Alternative(heard, 1 - chance)
        word = replace(run[0], word=text, end_s=run[-1].end_s, confidence=chance, alternatives=rivals)
    words, spaces = (*words[:first], word, *words[end:]), [*spaces[: first + 1], *spaces[end:]]
    whole = "".join(space + word.word for space, word in zip(spaces, words, strict=True))
    # Search reads the lattice where there is one, so the run's arcs spell the term too.
    spellings = {plain_key(each.word): "" if place else text for place, each in reversed([*enumerate(run)])}
    arcs = (
        arc._replace(word=spellings.get(plain_key(arc.word), arc.word))
        if word.start_s <= (arc.start_s + arc.end_s) / 2 <= word.end_s
        else arc
        for arc in segment.arcs
    )
    return replace(
        segment,
        text=whole,
        first_pass_text=whole if segment.passes == 1 else segment.first_pass_text,
        confidence=sum(word.confidence for word in words) / len(words),
        words=words,
        alternatives=_headed(segment.alternatives, whole),
        arcs=tuple(arcs),
    )


def _headed(alternatives: tuple[Alternative, ...], text: str) -> tuple[Alternative, ...]:
    return (*(first._replace(text=text) for first in alternatives[:1]), *alternatives[1:])
