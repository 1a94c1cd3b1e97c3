"""Any number of systems' confusion networks combined by one vote (Evermann and Woodland 2000).

Each further system's network is aligned to the places that the earlier ones made. Then every place takes the
word with the highest posterior, as a weighted mean over the systems that heard it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from math import log
from typing import NamedTuple

import numpy as np

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Span
from asr.records import Alternative, Seconds
from asr.second_pass.punctuation import Choice, written_forms

_COST_PER_SECOND = 0.3  # of pairing slots that lie apart; a word that differs costs 1
_LEAST_POSTERIOR = 1e-3
_SHORTEST_WORD_S = 0.02
_SILENT_RELIABILITY, _OMITTING_RELIABILITY = 0.6, 0.33  # of a system where it has no word
_NOTHING = Slot("", (Alternative("", 1.0),))


class Ballot(NamedTuple):
    """What one system made of some spans of a window. Times are in the window."""

    slots: Sequence[Slot]
    reliabilities: Sequence[float]
    """For each word, the chance that it is right. A lattice is often sure of a wrong one."""
    spans: Sequence[Span]
    share: float = 0.5
    """Of a vote against the first ballot alone. With 1, its spans hold its words as they are."""
    omits: bool = False
    """If it leaves out hesitations and repeats, its gaps count for less."""


class _Vote(NamedTuple):
    slot: Slot
    weight: float


class _Place(NamedTuple):
    """One place in the text, with the vote of each system that heard it."""

    votes: tuple[_Vote, ...]
    middle_s: Seconds
    keeps_times: bool = False
    """Whether the first vote's times hold, whichever word wins."""


_Pair = tuple[_Place | None, _Place | None]


def vote(first: Ballot, further: Sequence[Ballot]) -> list[Slot]:
    """A word bears the evidence of the last system that wrote it, and the first system's marks and case.

    A system has no say on the word at a rough edge, nor in a span where it found nothing.
    """
    places = _places(first)
    for count, ballot in enumerate(further):
        places = _joined(places, ballot, [first, *further[:count]])
    return in_order(written_forms(list(map(_choice, places))))


def _weight(ballot: Ballot) -> float:
    return ballot.share / (1 - ballot.share) if ballot.share < 1 else 1.0


def _gap(ballot: Ballot) -> _Vote:
    return _Vote(_NOTHING, _weight(ballot) * (_OMITTING_RELIABILITY if ballot.omits else _SILENT_RELIABILITY))


def _places(ballot: Ballot) -> list[_Place]:
    reliabilities, places, middle_s = iter(ballot.reliabilities), [], 0.0
    for slot in ballot.slots:
        middle_s = max((slot.start_s + slot.end_s) / 2, middle_s) if slot.written else middle_s
        weight = _weight(ballot) * next(reliabilities) if slot.written else _gap(ballot).weight
        places.append(_Place((_Vote(slot, weight),), middle_s))
    return places


def _span_of(place: _Place | None, spans: Sequence[Span]) -> Span | None:
    return next((span for span in spans if place and span.start_s <= place.middle_s <= span.end_s), None)


def _joined(olds: Sequence[_Place], ballot: Ballot, earlier: Sequence[Ballot]) -> list[_Place]:
    """The places with one more system's votes."""
    spans = ballot.spans
    news = [place for place in _places(ballot) if _span_of(place, spans)]
    # All spans are aligned at once, as a word at the end of one may be timed at the start of the next.
    pairs = (
        _paired([place for place in olds if _span_of(place, spans)], news, spans) if ballot.share < 1 else []
    )
    outside, places = [place for place in olds if not _span_of(place, spans)], []
    for span in spans:
        places += [place for place in outside if place.middle_s < span.start_s]
        outside = [place for place in outside if place.middle_s >= span.start_s]
        if ballot.share == 1:
            places += [place for place in news if _span_of(place, spans) is span]
        else:
            own = [(old, new) for old, new in pairs if _span_of(old or new, spans) is span]
            places += _with_votes(own, span, ballot, earlier)
    places += outside
    middles_s = accumulate((place.middle_s for place in places), max)
    return [place._replace(middle_s=middle_s) for place, middle_s in zip(places, middles_s, strict=True)]


def _with_votes(
    pairs: Sequence[_Pair], span: Span, ballot: Ballot, earlier: Sequence[Ballot]
) -> list[_Place]:
    spoken = [step for step, (old, _) in enumerate(pairs) if _has_word(old)]
    start = spoken[0] + 1 if spoken and span.starts_roughly else 0
    end = spoken[-1] if spoken and span.ends_roughly else len(pairs)
    has_words, places = any(_has_word(new) for _, new in pairs), []
    for step, (old, new) in enumerate(pairs):
        if not (has_words and start <= step < end):
            places += [old] if old else []
        elif old:
            votes = (*old.votes, *(new.votes if new else [_gap(ballot)]))
            is_elsewhere = old.votes[0].slot is not _NOTHING and _span_of(new, ballot.spans) is not span
            places.append(_Place(votes, old.middle_s, old.keeps_times or is_elsewhere))
        elif new:
            heard = [earlier[0], *(each for each in earlier[1:] if _span_of(new, each.spans))]
            places.append(new._replace(votes=(*map(_gap, heard), *new.votes)))
    return places


def _has_word(place: _Place | None) -> bool:
    return place is not None and any(slot.written for slot, _ in place.votes)


def _posteriors(votes: Sequence[_Vote]) -> dict[str, float]:
    posteriors: dict[str, float] = defaultdict(float)
    total = sum(weight for _, weight in votes)
    for slot, weight in votes:
        for rival in slot.rivals:
            posteriors[word_key(rival.text)] += weight / total * rival.posterior
    return posteriors


def _packed_s(place: _Place, spans: Sequence[Span]) -> Seconds:
    """Its middle, counting only the audio of the spans."""
    return sum(max(min(place.middle_s, span.end_s) - span.start_s, 0) for span in spans)


def _paired(first: Sequence[_Place], second: Sequence[_Place], spans: Sequence[Span]) -> list[_Pair]:
    """The alignment in which paired slots share most of their posterior and lie nearest in time."""
    olds, news = ([_posteriors(place.votes) for place in side] for side in (first, second))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(k for p in (*olds, *news) for k in p))}
    old, new = (np.zeros((len(side), len(numbers))) for side in (olds, news))
    for table, side in ((old, olds), (new, news)):
        for row, posteriors in zip(table, side, strict=True):
            row[[numbers[key] for key in posteriors]] = list(posteriors.values())
    old_s, new_s = (np.array([_packed_s(place, spans) for place in side]) for side in (first, second))
    pairing = 1 - np.sqrt(old) @ np.sqrt(new).T + _COST_PER_SECOND * np.abs(old_s[:, None] - new_s)
    dropping, adding = ([1 - posteriors[""] for posteriors in side] for side in (olds, news))
    added = np.concatenate([[0], np.cumsum(adding)])
    costs = [added]
    for row, drop in zip(pairing, dropping, strict=True):
        entering = np.minimum(costs[-1] + drop, np.concatenate([[np.inf], costs[-1][:-1] + row]))
        costs.append(np.minimum.accumulate(entering - added) + added)
    pairs: list[_Pair] = []
    i, j = len(first), len(second)
    while i or j:
        _, takes_old, takes_new = min(
            (costs[i - 1][j - 1] + pairing[i - 1, j - 1] if i and j else np.inf, 1, 1),
            (costs[i - 1][j] + dropping[i - 1] if i else np.inf, 1, 0),
            (costs[i][j - 1] + adding[j - 1] if j else np.inf, 0, 1),
        )
        i, j = i - takes_old, j - takes_new
        pairs.append((first[i] if takes_old else None, second[j] if takes_new else None))
    return pairs[::-1]


def _choice(place: _Place) -> Choice:
    first, *others = (slot for slot, _ in place.votes)
    if not others:
        return Choice(first, first.written)
    slot = _winner([first, *others], _posteriors(place.votes))
    if place.keeps_times:
        slot = replace(slot, start_s=first.start_s, end_s=first.end_s)
    backers = [each for each in others if word_key(each.written) == word_key(slot.written)] or others
    return Choice(slot, first.written, backers[-1].written)


def _winner(slots: Sequence[Slot], posteriors: Mapping[str, float]) -> Slot:
    texts: dict[str, str] = {}
    for rival in (rival for slot in slots for rival in slot.rivals):
        texts.setdefault(word_key(rival.text), rival.text)
    ranked = sorted((pair for pair in posteriors.items() if pair[1] > _LEAST_POSTERIOR), key=lambda p: -p[1])
    winner, rivals = ranked[0][0], tuple(Alternative(texts[key], min(p, 1.0)) for key, p in ranked)
    agreeing = [slot for slot in slots if word_key(slot.written) == winner]
    if winner and agreeing:
        return replace(agreeing[0], rivals=rivals, evidence=agreeing[-1].evidence, system=agreeing[-1].system)
    present = (slot for slot in slots if slot is not _NOTHING)
    source = max(present, key=lambda slot: (bool(slot.written), _posteriors([_Vote(slot, 1)])[winner]))
    if not winner or not source.written:
        nothing_first = tuple(sorted(rivals, key=lambda rival: bool(rival.text)))
        return replace(source, written="", rivals=nothing_first, evidence={})
    # A runner-up of all systems was never aligned, so its own posterior stands in for its score.
    score = log(ranked[0][1])
    scores = {name: score for name in source.evidence if name.endswith("log_probability")}
    space = " " * source.written.startswith(" ")
    return replace(
        source, written=space + texts[winner], rivals=rivals, evidence={**source.evidence, **scores}
    )


def in_order(slots: Sequence[Slot]) -> list[Slot]:
    """The systems' times differ a little. Words that overlap meet halfway, and each keeps some length."""
    ordered, last = list(slots), None
    for place, slot in enumerate(slots):
        if slot.written and slot.end_s <= slot.start_s:  # It has taken the place of a pause.
            slot = ordered[place] = replace(slot, end_s=slot.start_s + _SHORTEST_WORD_S)
        if last is not None and slot.start_s < (before := ordered[last]).end_s:
            boundary_s = before.end_s
            if slot.written:
                halfway_s = min((slot.start_s + boundary_s) / 2, slot.end_s - _SHORTEST_WORD_S)
                boundary_s = min(max(halfway_s, before.start_s + _SHORTEST_WORD_S), boundary_s)
                ordered[last] = replace(before, end_s=boundary_s)
            end_s = max(slot.end_s, boundary_s + _SHORTEST_WORD_S * bool(slot.written))
            ordered[place] = replace(slot, start_s=boundary_s, end_s=end_s)
        last = place if slot.written else last
    return ordered
