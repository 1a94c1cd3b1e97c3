"""Which language each stretch of a window is in.

A window's chunks are scored from the encoding that its search needs anyway, and smoothed by Viterbi. Where
the path changes language, the window is cut and each part must confirm its language alone. A decision rests
on the window and on the recording's opening, so it does not depend on how a recording is shared out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.special import log_softmax

from asr.audio import SAMPLE_RATE
from asr.features.mel import FRAME_RATE, HOP
from asr.recogniser.interface import Excerpt, Recogniser, View
from asr.segmentation.window import Piece, Window
from asr.support.arrays import Floats

Span = tuple[int, int]
"""Frames of a window."""

_OPENING_WINDOWS = 3
_CHUNK_FRAMES, _WARNING_CHUNK_FRAMES, _SYLLABLES_FRAMES = 300, 600, 70
_MOST_ODDS = 6.0  # one odd chunk counts no more than this
_MOST_CUTTING_ROUNDS = 2
_SWITCH_COST = 3.0
_MIXED_BONUS = 2.0  # for a chunk's being in another language, once the recording is known to have several
_MARGIN = 2.5  # over the expected languages, in nats, for a part with much speech
_BREVITY_MARGIN = 5.0  # more, divided by its seconds of speech
_VAGUENESS_MARGIN = 2.0  # more, where even the best language has less than even odds
_FOREIGN_MARGIN, _FOREIGN_PROBABILITY, _FOREIGN_S = 4.5, 0.8, 3.5
_PAUSE_WORTH = 1.5  # nats for each tenfold fall of the power at a cut


class _Part(NamedTuple):
    start: int
    end: int
    excerpt: Excerpt
    language: int


class LanguageTracker:
    """Follows one recording. `allowed` are some of the recogniser's `known` languages."""

    def __init__(self, recogniser: Recogniser, known: Sequence[str], allowed: Sequence[str]) -> None:
        self._recogniser, self._known = recogniser, known
        self._mask = np.array([0.0 if code in allowed else -np.inf for code in known])
        self._is_fixed = np.isfinite(self._mask).sum() == 1
        self._main = int(self._mask.argmax()) if self._is_fixed else None
        self.foreign: set[str] = set()
        """With one allowed language, the others that were clearly spoken."""

    @property
    def main(self) -> str | None:
        return None if self._main is None else self._known[self._main]

    def after_opening(self, excerpts: Iterator[Excerpt]) -> Iterator[Excerpt]:
        """The same excerpts, once the first have set `main`. Two must agree, as a jingle may mislead one."""
        opening, votes = list[Excerpt](), np.zeros(len(self._known))
        while not self._is_fixed and len(opening) < _OPENING_WINDOWS and votes.max() <= _OPENING_WINDOWS / 2:
            if (excerpt := next(excerpts, None)) is None:
                break
            opening.append(excerpt)
            votes += np.exp(self._scores(excerpt, [(0, len(excerpt.is_speech))], self._mask)[0])
            self._main = int(votes.argmax())
        while opening:
            yield opening.pop(0)
        yield from excerpts

    def split(self, excerpt: Excerpt) -> list[Excerpt]:
        """The excerpt with its language set, or its parts, each with another language than the last."""
        if self._is_fixed:
            self._note_foreign(excerpt)
            return [replace(excerpt, language=str(self.main))]
        found, parts = list(self._parts(excerpt, 0, [int(self._main or 0)])), []
        for language, run in groupby(found, lambda part: part.language):
            first, *others = run
            if len(others) + 1 == len(found):
                return [replace(excerpt, language=self._known[language])]
            joined = _cut(excerpt.window, first.start, others[-1].end) if others else first.excerpt
            parts.append(replace(joined, language=self._known[language]))
        return parts

    def _parts(self, excerpt: Excerpt, offset: int, expected: list[int]) -> Iterator[_Part]:
        own = self._decide(excerpt, expected)
        if len(expected) > _MOST_CUTTING_ROUNDS or len(spans := self._stretches(excerpt, own)) == 1:
            yield _Part(offset, offset + len(excerpt.is_speech), excerpt, own)
            return
        for start, end in spans:
            yield from self._parts(_cut(excerpt.window, start, end), offset + start, [*expected, own])

    def _scores(self, excerpt: Excerpt, spans: Sequence[Span], mask: Floats | float) -> Floats:
        times = [(start / FRAME_RATE, end / FRAME_RATE) for start, end in spans]
        return log_softmax(self._recogniser.language_scores(excerpt, times) + mask, axis=1)

    def _odds(self, excerpt: Excerpt, chunks: Sequence[Span], own: int) -> Floats:
        """For each chunk, the log odds of any language but the window's `own`, weighed by its speech.

        The encoder lets a window's language colour all of it, so a short stretch of another often shows
        only as a drop in that one's probability.
        """
        scores = self._scores(excerpt, chunks, self._mask)[:, own].clip(max=-1e-6)
        odds = np.log(-np.expm1(scores)) - scores + _MIXED_BONUS * (own != self._main)
        speech = np.array([excerpt.is_speech[start:end].sum() for start, end in chunks])
        return odds.clip(-_MOST_ODDS, _MOST_ODDS) * np.minimum(2 * speech / _CHUNK_FRAMES, 1)

    def _stretches(self, excerpt: Excerpt, own: int) -> list[Span]:
        """Those that may be in different languages."""
        loudness = _loudness(excerpt.window)
        chunks, cuts = _chunks(loudness, _CHUNK_FRAMES), [0]
        path = best_path(self._odds(excerpt, chunks, own), _SWITCH_COST) if chunks[1:] else [False]
        for (left, was_other), (right, is_other) in pairwise(zip(chunks, path, strict=True)):
            if was_other != is_other:
                start, end = max(left[0], cuts[-1]), right[1]
                dips = _dips(loudness, start, end) or [right[0]]
                lead = np.cumsum(self._odds(excerpt, list(pairwise([start, *dips])), own)) * (
                    was_other - is_other
                )
                cuts.append(dips[int(np.argmax(lead - _PAUSE_WORTH * loudness[dips]))])
        return [
            span
            for span in pairwise([*cuts, len(loudness)])
            if not cuts[1:] or excerpt.is_speech[slice(*span)].any()
        ]

    def _decide(self, excerpt: Excerpt, expected: list[int]) -> int:
        """An accent or a loan word leaves an expected language some probability. Foreign speech does not."""
        (scores,) = self._scores(excerpt, [(0, len(excerpt.is_speech))], self._mask)
        usual, speech_s = expected[scores[expected].argmax()], max(excerpt.is_speech.sum() / FRAME_RATE, 0.1)
        margin = _MARGIN + _BREVITY_MARGIN / speech_s + _VAGUENESS_MARGIN * (scores.max() < np.log(0.5))
        return int(scores.argmax()) if scores.max() - scores[usual] > margin else usual

    def _note_foreign(self, excerpt: Excerpt) -> None:
        if len(self._known) == 1:
            return
        chunks, frames = _chunks(_loudness(excerpt.window), _WARNING_CHUNK_FRAMES), Counter[str]()
        for chunk, scores in zip(chunks, self._scores(excerpt, chunks, 0.0), strict=True):
            if scores.max() > max(scores[self._main] + _FOREIGN_MARGIN, np.log(_FOREIGN_PROBABILITY)):
                frames[self._known[scores.argmax()]] += int(excerpt.is_speech[slice(*chunk)].sum())
        self.foreign |= {code for code in frames if frames[code] >= _FOREIGN_S * FRAME_RATE}


def best_path(odds: Floats, switch_cost: float) -> list[bool]:
    """Yes or no at each step, with the highest sum of the `odds` of each yes less `switch_cost` a change."""
    leads = list(accumulate(odds, lambda lead, own: own + np.clip(lead, -switch_cost, switch_cost)))
    path = [bool(leads.pop() > 0)]
    for lead in reversed(leads):
        path.append(bool(lead > 0) if abs(lead) > switch_cost else path[-1])
    return path[::-1]


def _dips(loudness: Floats, start: int, end: int) -> list[int]:
    """The frames between `start` and `end` that are the quietest for a few syllables around."""
    dips, half = [start], _SYLLABLES_FRAMES // 2
    for frame in np.flatnonzero(loudness == minimum_filter1d(loudness, _SYLLABLES_FRAMES)).tolist():
        if dips[-1] + half < frame < end - half:
            dips.append(frame)
    return dips[1:]


def _loudness(window: Window) -> Floats:
    """For each frame, the log10 of the power around it, and less where the detector found no speech."""
    power = uniform_filter1d(window.mel_power().sum(axis=1, dtype=float), 25)
    return np.log10(np.maximum(power, 1e-5 * power.max() + 1e-20)) - uniform_filter1d(
        1.0 - window.is_speech, 25
    )


def _chunks(loudness: Floats, frames: int) -> list[Span]:
    """Of about `frames` each, cut where it is quietest."""
    cuts, least = [0], 2 * frames // 3
    while (end := min(cuts[-1] + 2 * least, len(loudness) - least)) > (start := cuts[-1] + least):
        cuts.append(start + int(loudness[start:end].argmin()))
    return list(pairwise([*cuts, len(loudness)]))


def _cut(window: Window, start: int, end: int) -> Excerpt:
    """Some frames as a window of their own."""
    first, last = start * HOP, len(window.samples) if end >= len(window.is_speech) else end * HOP
    start_s, end_s = first / SAMPLE_RATE, last / SAMPLE_RATE
    later = (
        Piece(each.offset - first, each.source_offset) for each in window.pieces if first < each.offset < last
    )
    part = replace(
        window,
        samples=window.samples[first:last],
        pieces=(Piece(0, round(window.source_time(start_s) * SAMPLE_RATE)), *later),
        speech=tuple(
            (max(from_s, start_s) - start_s, min(to_s, end_s) - start_s)
            for from_s, to_s in window.speech
            if from_s < end_s and to_s > start_s
        ),
    )
    return Excerpt(part, "", (View(),))
