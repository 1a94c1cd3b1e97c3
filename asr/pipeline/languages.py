"""Which language each stretch of a window is in.

A window's chunks are scored from the encoding that its search needs anyway. Where that hints at a change,
or the recording is known to have several languages, they are also encoded alone. The window is cut where
their Viterbi path changes language, and each part must confirm its own. A decision rests on the window, its
neighbours and the recording's opening, so it does not depend on how a recording is shared out.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain, groupby, islice, pairwise

import numpy as np
from scipy.special import logsumexp, softmax

from asr.features.mel import FRAME_RATE
from asr.pipeline.language_scores import LanguageScores, chunks_of, dips_between, speech_weights
from asr.recogniser.interface import Excerpt, Recogniser
from asr.support.arrays import Floats

_OPENING_WINDOWS = 3
_WARNING_CHUNK_FRAMES = 600
_LEAST_LOG_PROBABILITY = -6.0  # one odd chunk counts no more than this
_SUSPICION_COST, _SWITCH_COST = 3.0, 4.0
_IN_WINDOW_WEIGHT = 0.25  # beside a chunk alone, as the window's main language colours its scores there
_PROBE_STRIDE = 3
_SURE = np.log(0.7)
_MARGIN = 2.5  # over the expected languages, in nats, for a part with much speech
_BREVITY_MARGIN = 5.0  # more, divided by its seconds of speech
_VAGUENESS_MARGIN = 2.0  # more, where even the best language has less than even odds
_FOREIGN_MARGIN, _FOREIGN_PROBABILITY, _FOREIGN_S = 4.5, 0.8, 3.5
_CLOSE, _MOST_RIVALS = 2.0, 3  # languages within so many nats of the best are told apart by their texts
_TEXT_WEIGHT = 3.0  # of a text's mean log probability
_PAUSE_WORTH = 1.5  # nats for each tenfold fall of the power at a cut


@dataclass
class _Neighbourhood:
    """A window, and those beside it on its channel."""

    own: LanguageScores
    before: LanguageScores | None = None
    after: LanguageScores | None = None
    parts: list[Excerpt] | None = None
    """Once its chunks have been examined."""


class LanguageTracker:
    """Follows one recording. `allowed` are some of the recogniser's `known` languages."""

    def __init__(self, recogniser: Recogniser, known: Sequence[str], allowed: Sequence[str]) -> None:
        self._recogniser, self._known = recogniser, known
        self._mask = np.array([0.0 if code in allowed else -np.inf for code in known])
        self._is_fixed = np.isfinite(self._mask).sum() == 1
        self._main = int(self._mask.argmax()) if self._is_fixed else None
        self._is_mixed = False
        self._current: _Neighbourhood | None = None
        self.foreign: set[str] = set()
        """With one allowed language, the others that were clearly spoken."""

    @property
    def main(self) -> str | None:
        return None if self._main is None else self._known[self._main]

    def after_opening(self, excerpts: Iterator[Excerpt]) -> Iterator[Excerpt]:
        """The same excerpts, once the first have set `main` and shown whether the language changes."""
        if self._is_fixed:
            yield from excerpts
            return
        windows = self._with_neighbours(excerpts)
        if opening := list(islice(windows, _OPENING_WINDOWS)):
            odds = logsumexp([each.own.whole for each in opening], axis=0)
            self._main = int(odds.argmax()) if opening[1:] else self._best(opening[0].own.excerpt, odds)
            self._is_mixed = len({part.language for each in opening for part in self._parts(each)}) > 1
        # The opening is emptied as it goes, which frees its encodings.
        for self._current in chain((opening.pop(0) for _ in range(len(opening))), windows):
            yield self._current.own.excerpt

    def split(self, excerpt: Excerpt) -> list[Excerpt]:
        """The excerpt with its language set, or its parts, each with another language than the last."""
        if self._current and self._current.own.excerpt is excerpt:
            return self._parts(self._current)
        scores = LanguageScores(self._recogniser, excerpt, self._mask)
        if not self._is_fixed:
            return self._parts(_Neighbourhood(scores))
        self._note_foreign(scores)
        return [replace(excerpt, language=str(self.main))]

    def _with_neighbours(self, excerpts: Iterator[Excerpt]) -> Iterator[_Neighbourhood]:
        waiting: _Neighbourhood | None = None
        for excerpt in excerpts:
            window = _Neighbourhood(LanguageScores(self._recogniser, excerpt, self._mask))
            if waiting:
                if waiting.own.excerpt.window.channel == excerpt.window.channel:
                    waiting.after, window.before = window.own, waiting.own
                yield waiting
            waiting = window
        if waiting:
            yield waiting

    def _parts(self, window: _Neighbourhood) -> list[Excerpt]:
        scores, main = window.own, int(self._main or 0)
        if window.parts is None:
            own = _decide(scores, [main])
            is_steady = own == main and not self._is_mixed
            if len(scores.chunks) == 1 and not self._is_mixed:
                return [replace(scores.excerpt, language=self._known[own])]
            if is_steady and not _may_change(scores.in_window[:, own], scores.weights):
                return [replace(scores.excerpt, language=self._known[own])]
            window.parts = self._stretches(window, [main, own])
        return window.parts

    def _stretches(self, window: _Neighbourhood, expected: list[int]) -> list[Excerpt]:
        scores = window.own
        before, after = (_edge(each, side) for each, side in ((window.before, -1), (window.after, 0)))
        alone, in_window = np.maximum([_probed(scores), scores.in_window], _LEAST_LOG_PROBABILITY)
        evidence = (alone + _IN_WINDOW_WEIGHT * in_window) * scores.weights[:, None]
        path = best_path(np.vstack([*before, evidence, *after]) + self._mask, _SWITCH_COST)
        cuts = _cuts(scores, path[len(before) :][: len(evidence)])
        spans = list(pairwise([0, *cuts, len(scores.loudness)]))
        parts = {span: scores.part(*span) if cuts else scores for span in spans}
        if scores.excerpt.window.speech:
            parts = {span: part for span, part in parts.items() if part.excerpt.window.speech}
        # A vague part is more likely in a language that is clearly spoken beside it than in any other.
        expected = [*expected, *(int(row.argmax()) for row in (*before, *after) if softmax(row).max() > 0.5)]
        if any(part.whole.argmax() not in expected for part in parts.values()):
            # A neighbour's nearest chunk may be vague where the whole of it, which costs more, is not.
            expected += [_decide(each, expected[:1]) for each in (window.before, window.after) if each]
        expected += [_decide(part, expected) for part in parts.values()]
        found = {span: self._best(part.excerpt, _odds(part, expected)) for span, part in parts.items()}
        runs = [(key, list(run)) for key, run in groupby(parts, found.__getitem__)]
        stretches = []
        for language, run in runs:
            joined = scores.part(run[0][0], run[-1][1]) if run[1:] else parts[run[0]]
            stretches.append(
                replace((joined if runs[1:] else scores).excerpt, language=self._known[language])
            )
        return stretches

    def _best(self, excerpt: Excerpt, odds: Floats) -> int:
        """Where the languages' log odds are close, what would be written in each counts too."""
        rivals = np.argsort(-odds)[:_MOST_RIVALS]
        if len(rivals := rivals[odds[rivals] > odds.max() - _CLOSE]) == 1:
            return int(rivals[0])
        texts = self._recogniser.text_scores(excerpt, [self._known[each] for each in rivals])
        return int(rivals[np.argmax(odds[rivals] + _TEXT_WEIGHT * texts)])

    def _note_foreign(self, scores: LanguageScores) -> None:
        if len(self._known) == 1:
            return
        chunks, frames = chunks_of(scores.loudness, _WARNING_CHUNK_FRAMES), Counter[str]()
        for chunk, own in zip(chunks, scores.within(chunks), strict=True):
            if own.max() > max(own[self._main] + _FOREIGN_MARGIN, np.log(_FOREIGN_PROBABILITY)):
                frames[self._known[own.argmax()]] += int(scores.excerpt.is_speech[slice(*chunk)].sum())
        self.foreign |= {code for code in frames if frames[code] >= _FOREIGN_S * FRAME_RATE}


def _decide(scores: LanguageScores, expected: list[int]) -> int:
    return int(_odds(scores, expected).argmax())


def _odds(scores: LanguageScores, expected: list[int]) -> Floats:
    """An accent or a loan word leaves an expected language some probability. Foreign speech does not."""
    whole, speech_s = scores.whole, max(scores.excerpt.is_speech.sum() / FRAME_RATE, 0.1)
    margin = _MARGIN + _BREVITY_MARGIN / speech_s + _VAGUENESS_MARGIN * (whole.max() < np.log(0.5))
    return whole - margin * ~np.isin(np.arange(len(whole)), expected)


def _edge(neighbour: LanguageScores | None, side: int) -> list[Floats]:
    """The evidence of a neighbour's first chunk (side 0) or its last (-1), if there is a neighbour."""
    if neighbour is None:
        return []
    return [neighbour.weights[side] * np.maximum(neighbour.alone(side), _LEAST_LOG_PROBABILITY)]


def _probed(scores: LanguageScores) -> Floats:
    """(chunks, languages), each chunk alone. Those between two that are sure of one language are spared."""
    last = len(scores.chunks) - 1
    rows = [scores.alone(0)]
    for left, right in pairwise([*range(0, last, _PROBE_STRIDE), last]):
        agreed = np.minimum(scores.alone(left), scores.alone(right))
        for index in range(left + 1, right):
            is_same = np.minimum(agreed, scores.in_window[index]).max() > _SURE
            rows.append(scores.in_window[index] if is_same else scores.alone(index))
        rows.append(scores.alone(right))
    return np.array(rows)


def _cuts(scores: LanguageScores, path: Sequence[int]) -> list[int]:
    """For each change of language between two chunks, the pause near it that parts the languages best."""
    cuts = [0]
    for (left, before), (right, after) in pairwise(zip(scores.chunks, path, strict=True)):
        if before != after:
            start = max(left[0], cuts[-1])
            dips = dips_between(scores.loudness, start, right[1]) or [right[0]]
            pieces = list(pairwise([start, *dips]))
            spans = [(first - start, end - start) for first, end in pieces]
            own = np.maximum(scores.part(start, right[1]).within(spans), _LEAST_LOG_PROBABILITY)
            lead = np.cumsum((own[:, before] - own[:, after]) * speech_weights(scores.excerpt, pieces))
            cuts.append(dips[int(np.argmax(lead - _PAUSE_WORTH * scores.loudness[dips]))])
    return cuts[1:]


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
