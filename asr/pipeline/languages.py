"""Which language each stretch of a window is in.

A window's chunks are scored from the encoding that its search needs anyway. Where that hints at a change,
or the recording is known to have several languages, they are also encoded alone. The window is cut where
their Viterbi path changes language, and each part must confirm its own. A decision rests on the window and on
the recording's opening, so it does not depend on how a recording is shared out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, groupby, islice, pairwise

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
_LEAST_LOG_PROBABILITY = -6.0  # one odd chunk counts no more than this
_SUSPICION_COST, _SWITCH_COST = 3.0, 4.0
_MARGIN = 2.5  # over the expected languages, in nats, for a part with much speech
_BREVITY_MARGIN = 5.0  # more, divided by its seconds of speech
_VAGUENESS_MARGIN = 2.0  # more, where even the best language has less than even odds
_FOREIGN_MARGIN, _FOREIGN_PROBABILITY, _FOREIGN_S = 4.5, 0.8, 3.5
_PAUSE_WORTH = 1.5  # nats for each tenfold fall of the power at a cut


class LanguageTracker:
    """Follows one recording. `allowed` are some of the recogniser's `known` languages."""

    def __init__(self, recogniser: Recogniser, known: Sequence[str], allowed: Sequence[str]) -> None:
        self._recogniser, self._known = recogniser, known
        self._mask = np.array([0.0 if code in allowed else -np.inf for code in known])
        self._is_fixed = np.isfinite(self._mask).sum() == 1
        self._main = int(self._mask.argmax()) if self._is_fixed else None
        self._is_mixed = False
        self._opened: dict[Excerpt, list[Excerpt]] = {}
        self.foreign: set[str] = set()
        """With one allowed language, the others that were clearly spoken."""

    @property
    def main(self) -> str | None:
        return None if self._main is None else self._known[self._main]

    def after_opening(self, excerpts: Iterator[Excerpt]) -> Iterator[Excerpt]:
        """The same excerpts, once the first have set `main` and shown whether the language changes."""
        opening = [] if self._is_fixed else list(islice(excerpts, _OPENING_WINDOWS))
        if opening:
            scores = list(map(self._whole_scores, opening))
            self._main = int(np.exp(scores).sum(axis=0).argmax())
            self._opened = {each: self.split(each) for each in opening}
            self._is_mixed = len({part.language for parts in self._opened.values() for part in parts}) > 1
            if self._is_mixed:
                self._opened = {}
        while opening:
            yield (excerpt := opening.pop(0))
            self._opened.pop(excerpt, None)
        yield from excerpts

    def split(self, excerpt: Excerpt) -> list[Excerpt]:
        """The excerpt with its language set, or its parts, each with another language than the last."""
        if self._is_fixed:
            self._note_foreign(excerpt)
            return [replace(excerpt, language=str(self.main))]
        if excerpt in self._opened:
            return self._opened[excerpt]
        main = int(self._main or 0)
        own, loudness = self._decide(excerpt, [main]), _loudness(excerpt.window)
        chunks = _chunks(loudness, _CHUNK_FRAMES)
        whole = [replace(excerpt, language=self._known[own])]
        if len(chunks) == 1:
            return whole
        in_window = self._scores(excerpt, chunks, self._mask)
        weights = _speech_weights(excerpt, chunks)
        if own == main and not self._is_mixed and not _may_change(in_window[:, own], weights):
            return whole
        found = self._stretches(excerpt, chunks, in_window, loudness, [main, own])
        if len(found) == 1:
            return [replace(excerpt, language=found[0].language)]
        return found

    def _stretches(
        self,
        excerpt: Excerpt,
        chunks: Sequence[Span],
        in_window: Floats,
        loudness: Floats,
        expected: list[int],
    ) -> list[Excerpt]:
        """The encoder lets a window's language colour all of it, so here each chunk is also encoded alone."""
        alone = np.array([self._whole_scores(_cut(excerpt.window, *chunk)) for chunk in chunks])
        evidence = np.maximum([alone, in_window], _LEAST_LOG_PROBABILITY).sum(axis=0)
        evidence = evidence * _speech_weights(excerpt, chunks)[:, None] + self._mask
        path, cuts = best_path(evidence, _SWITCH_COST), [0]
        for (left, before), (right, after) in pairwise(zip(chunks, path, strict=True)):
            if before != after:
                start = max(left[0], cuts[-1])
                dips = _dips(loudness, start, right[1]) or [right[0]]
                pieces = list(pairwise([start, *dips]))
                scores = np.maximum(self._scores(excerpt, pieces, 0.0), _LEAST_LOG_PROBABILITY)
                lead = np.cumsum((scores[:, before] - scores[:, after]) * _speech_weights(excerpt, pieces))
                cuts.append(dips[int(np.argmax(lead - _PAUSE_WORTH * loudness[dips]))])
        if len(cuts) == 1:
            return [replace(excerpt, language=self._known[expected[-1]])]
        parts = [(span, _cut(excerpt.window, *span)) for span in pairwise([*cuts, len(loudness)])]
        decided = [
            (self._decide(part, expected), span, part)
            for span, part in parts
            if part.window.speech or not excerpt.window.speech
        ]
        stretches = []
        for language, run in groupby(decided, lambda each: each[0]):
            _, spans, (part, *others) = zip(*run, strict=True)
            joined = _cut(excerpt.window, spans[0][0], spans[-1][1]) if others else part
            stretches.append(replace(joined, language=self._known[language]))
        return stretches

    def _whole_scores(self, excerpt: Excerpt) -> Floats:
        return self._scores(excerpt, [(0, len(excerpt.is_speech))], self._mask)[0]

    def _scores(self, excerpt: Excerpt, spans: Sequence[Span], mask: Floats | float) -> Floats:
        times = [(start / FRAME_RATE, end / FRAME_RATE) for start, end in spans]
        return log_softmax(self._recogniser.language_scores(excerpt, times) + mask, axis=1)

    def _decide(self, excerpt: Excerpt, expected: list[int]) -> int:
        """An accent or a loan word leaves an expected language some probability. Foreign speech does not."""
        scores = self._whole_scores(excerpt)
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


def best_path(scores: Floats, switch_cost: float) -> list[int]:
    """One column for each row of `scores`, with the highest sum less `switch_cost` for each change."""
    totals = list(accumulate(scores, lambda total, row: row + np.maximum(total, total.max() - switch_cost)))
    path = [int(totals.pop().argmax())]
    for total in reversed(totals):
        path.append(path[-1] if total[path[-1]] >= total.max() - switch_cost else int(total.argmax()))
    return path[::-1]


def _may_change(log_probabilities: Floats, weights: Floats) -> bool:
    """Whether the window's language drops in some chunks, which is often all that another one shows."""
    own = log_probabilities.clip(max=-1e-6)
    odds = (np.log(-np.expm1(own)) - own).clip(_LEAST_LOG_PROBABILITY, -_LEAST_LOG_PROBABILITY) * weights
    return len(set(best_path(np.column_stack([0 * odds, odds]), _SUSPICION_COST))) > 1


def _speech_weights(excerpt: Excerpt, chunks: Sequence[Span]) -> Floats:
    """A chunk with little speech says little."""
    return np.minimum([2 * excerpt.is_speech[start:end].sum() / _CHUNK_FRAMES for start, end in chunks], 1)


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
