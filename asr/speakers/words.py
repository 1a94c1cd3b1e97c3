"""Where words lie in a window, and how likely a change of speaker is between two of them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from asr.audio import SAMPLE_RATE
from asr.records import Word
from asr.segmentation.window import Window
from asr.support.arrays import Floats

_QUESTION_ENDS, _SENTENCE_ENDS, _CLAUSE_ENDS = tuple("?？؟"), tuple(".!。！…।"), tuple(",;:、，،-—")
# Log odds of a change: after a bare word, a clause, a sentence and a question, and more for a pause.
_ODDS = (-5.5, -4.2, -1.5, -0.5)
_PAUSE_ODDS = (3.2, 2.4, 2.0, 2.0)
_FULL_PAUSE_S = 0.8
_LIKELY_ODDS = -2.6
_OFF_CENTRE_COST = 20.0


def window_spans(window: Window, words: Sequence[Word]) -> Floats:
    """(words, 2) in the window's seconds. A word that the window does not hold has no length."""
    offsets, sources = np.array(window.regions).T / SAMPLE_RATE
    lengths = np.diff(offsets, append=window.duration_s)
    spans = np.array([window.stream_time(time_s) for word in words for time_s in (word.start_s, word.end_s)])
    spans = spans.reshape(-1, 2)
    region = np.maximum(np.searchsorted(sources, spans.mean(axis=1), side="right") - 1, 0)[:, None]
    return offsets[region] + np.clip(spans - sources[region], 0, lengths[region])


def change_odds(words: Sequence[Word]) -> Floats:
    """For each word, the log odds that another speaker said the word before. 0 for the first."""
    odds = np.zeros(len(words))
    for index, (before, word) in enumerate(pairwise(words), 1):
        text = before.word.rstrip("\"'”’)»」")
        kind = (
            text.endswith(_CLAUSE_ENDS)
            + 2 * text.endswith(_SENTENCE_ENDS)
            + 3 * text.endswith(_QUESTION_ENDS)
        )
        pause = min(max(word.start_s - before.end_s, 0) / _FULL_PAUSE_S, 1)
        # Granite often writes no full stop, so a capital may be the only sign of a new sentence.
        if pause >= 0.5 and word.word[:2].isalpha() and word.word[:2].istitle() and len(word.word) > 1:
            kind = max(kind, 2)
        odds[index] = _ODDS[kind] + _PAUSE_ODDS[kind] * pause
    return odds


def phrase_cuts(seconds: Floats, change_odds: Floats, longest_s: float) -> list[int]:
    """Where runs of words begin that probably have one speaker, then the number of words.

    They end where a change is likely, and what is longer than `longest_s` is cut near its middle.
    """
    ends = np.r_[0, np.cumsum(seconds)]
    likely = [0, *(np.flatnonzero(change_odds[1:] > _LIKELY_ODDS) + 1).tolist(), len(seconds)]
    cuts, waiting = [], list(pairwise(likely))[::-1]
    while waiting:
        first, end = waiting.pop()
        if end - first < 2 or (length := ends[end] - ends[first]) <= longest_s:
            cuts.append(first)
            continue
        off_centre = np.abs((ends[first + 1 : end] - ends[first]) / length - 0.5)
        cut = first + 1 + int(np.argmax(change_odds[first + 1 : end] - _OFF_CENTRE_COST * off_centre**2))
        waiting += [(cut, end), (first, cut)]
    return [*cuts, len(seconds)]
