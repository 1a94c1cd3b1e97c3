"""Finds people's names. The model goes by capitals, which a recogniser may not write, so they are guessed."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from asr.keywords.dictionary import is_listed
from asr.redaction.numbers import digits_of, letters_of
from asr.redaction.tagger import Tagger
from asr.redaction.talk import DOUBTFUL, WILD, Said, Talk, as_misheard

# Chosen on the `tune` calls and conversations of `python -m benchmarks redaction`.
_LEAST_PROBABILITY = 0.3
_LEAST_IF_GUESSED = 0.7
_LEAST_IF_MISHEARD = _LEAST_IF_ALONE = 0.9
_EXPECTED_WORDS = 7
_CHUNK_WORDS = 60
_MOST_PARTS = 3
_ANSWER_WORDS = 5
_RARER_AS_NAME, _CLEARLY = 3, 3
_LEAST_SPELT = 4
_GREETING = {"greeting", "introducing"}
_WHOSE = {"my", "your", "first", "last", "full"}


def find_names(talk: Talk, tagger: Tagger) -> set[int]:
    """The places of the words that the model, or a title or a question before them, shows to be names."""
    leads = [1, *(_CLEARLY if "article" in said.roles else 1 for said in talk)]  # as in "my bill"
    texts = [_capitalised(s) if _is_proper(s, tagger, leads[p]) else s.word.word for p, s in enumerate(talk)]
    found = {p for p, sure in _tagged(talk, texts, tagger) if sure >= _LEAST_PROBABILITY}
    found = {place for place in found if "plain" not in talk[place].roles}
    due = {*_announced(talk, tagger), *_expected(talk, tagger), *_introduced(talk, tagger), *_spelt_out(talk)}
    found |= due
    # Its context may make a surname pass for a firm or a place, so a well-known word is also judged alone.
    known = {p: _stem(said).title() for p, said in enumerate(talk) if _is_proper(said, tagger, _CLEARLY)}
    known = {
        place: word for place, word in known.items() if place not in found and tagger.rank(word) < math.inf
    }
    persons = tagger.persons(known.values(), _LEAST_IF_ALONE)
    found |= {place for place, word in known.items() if word in persons}
    # A doubtful word is read again as its rival, if that looks like a name and is not just its beginning.
    rivals = as_misheard(talk)
    unlike = (p for p, own in enumerate(rivals) if len(own.key) > 3 and not talk[p].key.startswith(own.key))
    misheard = {place for place in unlike if _is_proper(rivals[place], tagger)} - found
    others = [_capitalised(rivals[p]) if p in misheard else text for p, text in enumerate(texts)]
    again = _tagged(talk, others, tagger, {talk[place].turn for place in misheard})
    found |= {place for place, sure in again if place in misheard and sure >= _LEAST_IF_MISHEARD}
    # Beside a name or after a greeting, a word such as "baker" or "rose" gets a second reading.
    guessed = {
        place
        for place, said in enumerate(talk)
        if place not in found and _may_be_name(said, tagger) and _is_placed_as_name(talk, place, found)
    }
    guessed |= {p + 1 for p in guessed if _joins(talk, p) and _may_be_name(talk[p + 1], tagger)}
    texts = [_capitalised(talk[p]) if p in guessed or p in found else text for p, text in enumerate(texts)]
    again = _tagged(talk, texts, tagger, {talk[place].turn for place in guessed})
    found |= {place for place, sure in again if place in guessed and sure >= _LEAST_IF_GUESSED}
    return {p for p in found if "title" not in talk[p].roles and (p in due or not _is_date(talk, p))}


def spelt_runs(talk: Talk, least: int = _LEAST_SPELT) -> Iterator[range]:
    """Runs of letters, also as in "T for Tom" and "double L", that are long enough to spell a name."""
    start, letters = 0, 0
    for place, said in enumerate([*talk, None]):
        own = letters_of(said) if said else ""
        before = " ".join(each.key for each in talk[max(place - 3, start) : place])
        is_aside = said and (said.key in ("as", "in", "for", "like") or "digit" in said.roles)
        is_example = re.search(r"\b\w (as in|for|like)$", before)
        is_near = said and place > start and talk[place - 1].runs_into(said, 2.0)
        if not (is_near and (own or is_aside or is_example)):
            if letters >= least:
                yield range(start, place)
            start, letters = place + (not own), 0
        letters += len(own)


def _tagged(
    talk: Talk, texts: Sequence[str], tagger: Tagger, turns: set[int] | None = None
) -> Iterator[tuple[int, float]]:
    """The probability at each place, of all turns or some. A chunk ends with a turn, if one ends in time."""
    chunks: list[list[int]] = [[]]
    for turn, own in groupby(range(len(talk)), lambda place: talk[place].turn):
        for count, place in enumerate(own if turns is None or turn in turns else ()):
            if len(chunks[-1]) >= _CHUNK_WORDS * (2 if count else 1):
                chunks.append([])
            chunks[-1].append(place)
    for places in filter(None, chunks):
        stops = (
            texts[p][-1:].isalnum() and (p == places[-1] or talk[p + 1].turn != talk[p].turn) for p in places
        )
        words = [texts[place] + "." * stop for place, stop in zip(places, stops, strict=True)]
        yield from zip(places, tagger(words).tolist(), strict=True)


def _capitalised(said: Said) -> str:
    text = said.word.word
    return text[:1].upper() + (text[1:].lower() if text.isupper() else text[1:])


def _stem(said: Said) -> str:
    return said.key.removesuffix("'s")


def _is_proper(said: Said, tagger: Tagger, lead: float = 1.0) -> bool:
    """Whether it is more often written with a capital, by a `lead` unless it has one, or is no known word."""
    lead = 1.0 if said.word.word.istitle() else lead
    small, capital = tagger.rank(stem := _stem(said)), tagger.rank(stem.title())
    is_unknown = small == capital and stem.isalpha() and not is_listed(stem)
    return (capital * lead < small or is_unknown) and not said.roles & {"plain", "filler"}


def is_name_like(key: str, tagger: Tagger) -> bool:
    """Whether it has a capital nearly as often as not, like "rose" and unlike "said"."""
    return tagger.rank(key.title()) <= _RARER_AS_NAME * tagger.rank(key)


def _may_be_name(said: Said, tagger: Tagger) -> bool:
    stem = _stem(said)
    if said.roles & {"plain", "title", "filler"} or not stem.replace("-", "").replace("'", "").isalpha():
        return False
    return is_name_like(stem, tagger) or said.word.confidence < WILD


def _joins(talk: Talk, place: int) -> bool:
    """Whether the next word follows it without a pause or a mark."""
    if not 0 <= place < len(talk) - 1:
        return False
    is_open = talk[place].word.word[-1:].isalpha() and not talk[place].key.endswith("'s")
    return is_open and talk[place].runs_into(talk[place + 1], 0.4)


def _is_placed_as_name(talk: Talk, place: int, found: set[int]) -> bool:
    is_beside = any(other in found and _joins(talk, min(place, other)) for other in (place - 1, place + 1))
    is_greeted = any(said.roles & _GREETING for said in talk[max(place - 1, 0) : place])
    return is_beside or is_greeted


def _expected(talk: Talk, tagger: Tagger) -> Iterator[int]:
    """Where a name is due, any proper word is one. If it was asked for, so is any doubtful word."""
    for place, said in enumerate(talk):
        if "answering" in said.roles and _joins(talk, place - 1):
            before = talk[place - 1]
            is_alone = place < 2 or not _joins(talk, place - 2) or talk[place - 2].roles & _GREETING
            if is_alone and _may_be_name(before, tagger):
                yield place - 1
        is_asked = "naming" in said.roles and not _WHOSE.isdisjoint(
            s.key for s in talk[max(place - 2, 0) : place]
        )
        is_question = said.key.startswith("who") and any("?" in s.word.word for s in talk[place : place + 6])
        if is_asked or is_question or "naming" in said.roles:
            for ahead, each in enumerate(talk[place + 1 : place + 1 + _EXPECTED_WORDS], place + 1):
                is_doubtful = is_asked and each.word.confidence < DOUBTFUL
                if _is_proper(each, tagger, _CLEARLY) or (
                    is_doubtful and not each.roles & {"plain", "filler"}
                ):
                    yield ahead


def _is_date(talk: Talk, place: int) -> bool:
    """Whether it is a month with its day or year, or as in "in March"."""
    near = (said for said in talk[max(place - 2, 0) : place + 3] if said.turn == talk[place].turn)
    is_dated = talk[max(place - 1, 0)].key in ("in", "since", "until")
    return "month" in talk[place].roles and (is_dated or any(digits_of(s.key, s.language) for s in near))


def _introduced(talk: Talk, tagger: Tagger) -> Iterator[int]:
    """After "hello" or "my wife": a proper word that may be misheard, or that the model takes for a month."""
    for place, (before, said) in enumerate(pairwise(talk), 1):
        if "introducing" in before.roles and before.turn == said.turn:
            is_month = "month" in said.roles and said.word.word.istitle()
            if is_month or (said.word.confidence < DOUBTFUL and _is_proper(said, tagger, _CLEARLY)):
                yield place


def _spelt_out(talk: Talk) -> Iterator[int]:
    """A word and the letters that begin to spell it, as in "Long, L-O-N"."""
    for run in spelt_runs(talk, 3):
        letters = "".join(letters_of(talk[place]) for place in run)
        for place, said in enumerate(talk[(first := max(run.start - _ANSWER_WORDS, 0)) : run.start], first):
            if said.key.startswith(letters[:3]) and not (letters_of(said) or "plain" in said.roles):
                yield from (place, *run)


def _announced(talk: Talk, tagger: Tagger) -> Iterator[int]:
    """After "Mrs" or "my name is", and in a short answer to "Your name?"."""
    for place, said in enumerate(talk):
        if not said.roles & {"title", "naming"}:
            continue
        first = place + 1
        if "naming" in said.roles:
            ahead = talk[first : first + _ANSWER_WORDS]
            if _WHOSE.isdisjoint(each.key for each in talk[max(place - 2, 0) : place]):
                continue
            first += next((n for n, each in enumerate(ahead) if not each.roles & {"plain", "filler"}), 0)
        for count, each in enumerate(talk[first : first + _MOST_PARTS]):
            if not _may_be_name(each, tagger) or (count and not _joins(talk, first + count - 1)):
                break
            is_loose = "title" in said.roles and (count or said.key in ("miss", "doctor"))
            if is_loose and not _is_proper(each, tagger):
                break
            yield first + count
