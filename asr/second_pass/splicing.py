"""A second pass's slots voted into the first pass's, by confusion network combination."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from math import log
from typing import NamedTuple

import numpy as np

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.records import Alternative, Seconds
from asr.second_pass.punctuation import Choice, written_forms
from asr.second_pass.spans import Span
from asr.second_pass.word_errors import error_probabilities

_COST_PER_SECOND = 0.3  # of pairing slots that lie apart; a word that differs costs 1
_LEAST_POSTERIOR = 1e-3
_SHORTEST_WORD_S = 0.02
_SILENT_RELIABILITY, _OMITTING_RELIABILITY = 0.6, 0.33  # of a pass where it has no word
_NOTHING = Slot("", (Alternative("", 1.0),))


class _Voter(NamedTuple):
    slot: Slot
    weight: float
    span: int | None = None
    middle_s: Seconds = 0.0
    packed_s: Seconds = 0.0
    """Its middle, counting only the audio of the spans."""


_Pair = tuple[_Voter | None, _Voter | None]


def splice(
    first: Sequence[Slot], second: Sequence[Slot], spans: Sequence[Span], share: float, *, omits: bool = False
) -> list[Slot]:
    """`first` with the slots within `spans` pooled with `second`. Both have times in the window.

    `share` is the second pass's part of the vote between two words that are equally reliable. With 1, the
    spans hold `second` as it is. Otherwise the word at a rough edge stands, and so does a span in which the
    second pass found nothing. A word that the second pass chose bears its evidence.
    If the second pass `omits` hesitations and repeats, as a larger model does, its gaps count for less.
    """
    old_gap = _Voter(_NOTHING, (1 - share) * _SILENT_RELIABILITY)
    new_gap = _Voter(_NOTHING, share * (_OMITTING_RELIABILITY if omits else _SILENT_RELIABILITY))
    olds, news = _voters(first, spans, 1 - share, old_gap), _voters(second, spans, share, new_gap)
    news = [voter for voter in news if voter.span is not None]
    # All spans are aligned at once, as a word beside a joint may be timed on its other side.
    pairs = [] if share == 1 else _paired([voter for voter in olds if voter.span is not None], news)
    choices: list[Choice] = []
    for number, span in enumerate(spans):
        choices += _kept(list(takewhile(partial(_is_before, span), olds)))
        olds = [voter for voter in olds if not _is_before(span, voter) and voter.span != number]
        if share == 1:
            choices += _kept([voter for voter in news if voter.span == number])
        else:
            own = [(old, new) for old, new in pairs if (voter := old or new) and voter.span == number]
            choices += _voted(own, span, old_gap, new_gap)
    return _in_order(written_forms(choices + _kept(olds)))


def _voters(slots: Sequence[Slot], spans: Sequence[Span], share: float, gap: _Voter) -> list[_Voter]:
    """A lattice is often sure of a wrong word, so a slot's vote also goes by how likely its word is right."""
    errors, voters, middle_s = iter(error_probabilities(slots).tolist()), [], 0.0
    for slot in slots:
        middle_s = max((slot.start_s + slot.end_s) / 2, middle_s) if slot.written else middle_s
        span = next((n for n, each in enumerate(spans) if each.start_s <= middle_s <= each.end_s), None)
        packed_s = sum(max(min(middle_s, each.end_s) - each.start_s, 0) for each in spans)
        weight = share * (1 - next(errors)) if slot.written else gap.weight
        voters.append(_Voter(slot, weight, span, middle_s, packed_s))
    return voters


def _is_before(span: Span, voter: _Voter) -> bool:
    return voter.middle_s < span.start_s


def _kept(voters: Sequence[_Voter]) -> list[Choice]:
    return [Choice(voter.slot, voter.slot.written) for voter in voters]


def _voted(pairs: Sequence[_Pair], span: Span, old_gap: _Voter, new_gap: _Voter) -> list[Choice]:
    spoken = [step for step, (old, _) in enumerate(pairs) if old and old.slot.written]
    start = spoken[0] + 1 if spoken and span.starts_roughly else 0
    end = spoken[-1] if spoken and span.ends_roughly else len(pairs)
    has_new_words, choices = any(new and new.slot.written for _, new in pairs), []
    for step, (old, new) in enumerate(pairs):
        if has_new_words and start <= step < end:
            old, new = old or old_gap, new or new_gap
            pooled = _pooled(old.slot, new.slot, new.weight / (old.weight + new.weight))
            if old.slot is not _NOTHING and new.span != old.span:
                pooled = replace(pooled, start_s=old.slot.start_s, end_s=old.slot.end_s)
            choices.append(Choice(pooled, old.slot.written, new.slot.written))
        elif old:
            choices += _kept([old])
    return choices


def _posteriors(slot: Slot) -> dict[str, float]:
    posteriors: dict[str, float] = defaultdict(float)
    for rival in slot.rivals:
        posteriors[word_key(rival.text)] += rival.posterior
    return posteriors


def _paired(first: Sequence[_Voter], second: Sequence[_Voter]) -> list[_Pair]:
    """The alignment in which paired slots share most of their posterior and lie nearest in time."""
    olds, news = ([_posteriors(voter.slot) for voter in side] for side in (first, second))
    numbers = {key: number for number, key in enumerate(dict.fromkeys(k for p in (*olds, *news) for k in p))}
    old, new = (np.zeros((len(side), len(numbers))) for side in (olds, news))
    for table, side in ((old, olds), (new, news)):
        for row, posteriors in zip(table, side, strict=True):
            row[[numbers[key] for key in posteriors]] = list(posteriors.values())
    old_s, new_s = (np.array([voter.packed_s for voter in side]) for side in (first, second))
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


def _pooled(old: Slot, new: Slot, share: float) -> Slot:
    sides = ((old, 1 - share), (new, share))
    posteriors: dict[str, float] = defaultdict(float)
    texts: dict[str, str] = {}
    for slot, weight in sides:
        for rival in slot.rivals:
            posteriors[word_key(rival.text)] += weight * rival.posterior
            texts.setdefault(word_key(rival.text), rival.text)
    ranked = sorted((pair for pair in posteriors.items() if pair[1] > _LEAST_POSTERIOR), key=lambda p: -p[1])
    winner, rivals = ranked[0][0], tuple(Alternative(texts[key], min(p, 1.0)) for key, p in ranked)
    agreeing = [slot for slot in (old, new) if word_key(slot.written) == winner]
    if winner and agreeing:
        return replace(agreeing[0], rivals=rivals, evidence=agreeing[-1].evidence)
    present = (slot for slot in (old, new) if slot is not _NOTHING)
    source = max(present, key=lambda slot: (bool(slot.written), _posteriors(slot)[winner]))
    if not winner or not source.written:
        nothing_first = tuple(sorted(rivals, key=lambda rival: bool(rival.text)))
        return replace(source, written="", rivals=nothing_first, evidence={})
    # A runner-up of both passes was never aligned, so its own posterior stands in for its score.
    score = log(ranked[0][1])
    scores = {name: score for name in source.evidence if name.endswith("log_probability")}
    space = " " * source.written.startswith(" ")
    return replace(
        source, written=space + texts[winner], rivals=rivals, evidence={**source.evidence, **scores}
    )


def _in_order(slots: Sequence[Slot]) -> list[Slot]:
    """Two passes' times differ a little. Words that overlap meet halfway, and each keeps some length."""
    ordered, last = list(slots), None
    for place, slot in enumerate(slots):
        if slot.written and slot.end_s <= slot.start_s:  # It has taken the place of a pause.
            slot = ordered[place] = replace(slot, end_s=slot.start_s + _SHORTEST_WORD_S)
        if last is not None and slot.start_s < (before := ordered[last]).end_s:
            joint_s = before.end_s
            if slot.written:
                halfway_s = min((slot.start_s + joint_s) / 2, slot.end_s - _SHORTEST_WORD_S)
                joint_s = min(max(halfway_s, before.start_s + _SHORTEST_WORD_S), joint_s)
                ordered[last] = replace(before, end_s=joint_s)
            end_s = max(slot.end_s, joint_s + _SHORTEST_WORD_S * bool(slot.written))
            ordered[place] = replace(slot, start_s=joint_s, end_s=end_s)
        last = place if slot.written else last
    return ordered
