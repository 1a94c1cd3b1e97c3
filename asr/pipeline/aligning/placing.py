"""Rough times for typed words, from the words that a recogniser heard."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

from asr.pipeline.aligning.forced import shares
from asr.pipeline.aligning.matching import pair
from asr.pipeline.aligning.words import Heard, TypedWord
from asr.records import Seconds
from asr.scoring import normalise
from asr.support.masks import true_runs

_HEARD = 0.7  # the likeness from which a word counts as heard
_PASSAGE_WORDS = 5
_WORD_S, _SHORTEST_WORD_S = 0.3, 0.1
_LONGEST_SEARCH_S = 60.0
_MOST_COMPARED = 400  # words or keys

Span = tuple[Seconds, Seconds]


def place(words: Sequence[TypedWord], heard: Sequence[Heard], whole: Span) -> list[list[TypedWord]]:
    """Gives spans to those that there is room for. Returns the passages, which are yet to be borne out.

    A passage is a run of words of which none was heard: a long one, a whole line, or an aside.
    """
    partners = _partners(words, heard)

    def between(first: int, end: int) -> Sequence[Heard]:
        return heard[partners[first - 1][-1] + 1 if first else 0 : partners[end][0]]

    passages: list[list[TypedWord]] = []
    for first, end in true_runs(np.array([word.likeness < _HEARD for word in words])).tolist():
        _compare(words[first:end], between(first, end))
        passages += _passages(words, first, end)
    doubtful = {id(word) for passage in passages for word in passage}
    for first, end in true_runs(np.array([word.span is None for word in words])).tolist():
        before, after = words[first - 1] if first else None, words[end] if end < len(words) else None
        start_s = before.span[1] if before and before.span else whole[0]
        room = start_s, max(after.span[0] if after and after.span else whole[1], start_s)
        own = words[first:end]
        if room[1] - room[0] < _SHORTEST_WORD_S * len(own):
            own = [word for word in own if id(word) not in doubtful]
        if own:
            _fill(own, room, before, after, between(first, end))
        for word in own:
            nearest = (after if word.opens_sentence else before) or before or after
            word.segment, before = nearest.segment if nearest else heard[0].segment, word
    return passages


def _partners(words: Sequence[TypedWord], heard: Sequence[Heard]) -> list[list[int]]:
    """The places in `heard` of each word's keys, and last the end. The words get their partners' times."""
    firsts = np.cumsum([0, *(len(word.keys) for word in words)])
    opens = np.zeros(firsts[-1], bool)
    opens[firsts[:-1]] = [word.opens_sentence for word in words]
    pairs = pair([key for word in words for key in word.keys], [each.key for each in heard], opens)
    partners = []
    for word, (first, end) in zip(words, pairwise(firsts), strict=True):
        partners.append(places := [place for place in pairs.heard[first:end].tolist() if place >= 0])
        if places:
            word.segment, word.likeness = heard[places[0]].segment, float(pairs.likeness[first:end].mean())
            own = [heard[place] for place in places if heard[place].segment.channel == word.segment.channel]
            word.span, word.doubt = (own[0].start_s, own[-1].end_s), 1 - min(e.word.confidence for e in own)
    return [*partners, [len(heard)]]


def _compare(words: Sequence[TypedWord], heard: Sequence[Heard]) -> None:
    """As wholes, "gonna" is "going to", and "mil novecientos" is "1900"."""
    if not heard or max(len(words), len(heard)) > _MOST_COMPARED:
        return
    written = " ".join(word.word for word, _ in groupby(each.word for each in heard))
    texts = "".join(word.text for word in words), written
    is_same = len({"".join(normalise(text, heard[0].segment.language)) for text in texts}) == 1
    letters = "".join(key for word in words for key in word.keys), "".join(each.key for each in heard)
    for word in words:
        word.likeness = max(word.likeness, float(is_same), Levenshtein.normalized_similarity(*letters))


def _passages(words: Sequence[TypedWord], first: int, end: int) -> Iterator[list[TypedWord]]:
    """A few words that end or begin a sentence which was heard are no part of one."""
    beside = {words[place].source.line for place in (first - 1, end) if 0 <= place < len(words)}
    cuts = [at for at in range(first, end + 1) if at == len(words) or words[at].opens_sentence]
    cuts = cuts or [first, end]

    def kind(at: int) -> tuple[int, bool, bool]:
        is_rest = at < cuts[0] < first + _PASSAGE_WORDS or end - _PASSAGE_WORDS < cuts[-1] <= at
        return words[at].source.line, words[at].source.is_aside, is_rest

    for (line, is_aside, _), run in groupby(range(first, end), kind):
        if len(own := [words[at] for at in run]) >= _PASSAGE_WORDS or is_aside or line not in beside:
            yield own


def _fill(
    words: Sequence[TypedWord],
    room: Span,
    before: TypedWord | None,
    after: TypedWord | None,
    heard: Sequence[Heard],
) -> None:
    """They share the room, or what was `heard` in it. In a long one, they keep beside their sentences."""
    (start_s, end_s), count = room, len(words)
    is_theirs = len(heard) <= 2 * sum(len(word.keys) for word in words)
    is_long = end_s - start_s > 2 * _WORD_S * (count + 1)
    parts = [(words, start_s, end_s)]
    if is_long and heard and is_theirs:
        first_s, last_s = np.clip([heard[0].start_s, max(each.end_s for each in heard)], *room)
        parts = [(words, first_s, last_s)]
    elif is_long:
        cut = count if before else 0
        if before and after and not after.opens_sentence:
            cut = max((place for place, word in enumerate(words) if word.opens_sentence), default=count)
        parts = [
            (words[:cut], start_s, start_s + _WORD_S * cut),
            (words[cut:], end_s - _WORD_S * (count - cut), end_s),
        ]
    for own, first_s, last_s in (part for part in parts if part[0]):
        spans = first_s + (last_s - first_s) * shares([word.text for word in own])
        for word, span in zip(own, spans.tolist(), strict=True):
            word.span = tuple(span)
            word.bounds = room if is_theirs and end_s - start_s <= _LONGEST_SEARCH_S else None
