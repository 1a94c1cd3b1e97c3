"""Where a window changes language, and to which.

A Viterbi path shares its phrases, and those of its neighbours, among the languages that are admitted: the
recording's main one, and any that explain some phrases far better. The language that Whisper names for a
whole window is of no use here, as one foreign sentence can decide it.

The constants are in nats, and were chosen on mixes of the `tune` splits in twelve languages.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, groupby

import numpy as np

from asr.features.mel import FRAME_RATE
from asr.pipeline.language_scores import CLEAR, LanguageScores, encode_all
from asr.recogniser.excerpt import Excerpt
from asr.support.arrays import Floats

_LEAST_LOG_PROBABILITY = -6.0  # one odd phrase counts no more than this
_SWITCH_COST = 1.0
# An accent or a loan word leaves the main language some probability, however long it lasts. Foreign speech
# does not. So a further language must lead by a margin in each phrase, and then by some more in all.
_MARGIN, _ADMISSION, _LONE_ADMISSION = 1.5, 2.0, 5.0  # the last where one identifier has no other beside it
_FOREIGN_MARGIN, _FOREIGN_PROBABILITY, _FOREIGN_S = 4.5, 0.8, 3.5
_CLOSE, _MOST_RIVALS = 2.0, 3  # languages within so many nats of the best are told apart by their texts
_TEXT_WEIGHT = 4.0  # of a text's mean log probability
_EDGE_SHARE = 2 / 3  # of a phrase heard alone, beside a change, where the other language colours it most
_REACH = 2  # the languages of so many phrases on either side are a phrase's rivals


def stretches_of(
    scores: LanguageScores, before: LanguageScores | None, after: LanguageScores | None, main: int
) -> list[Excerpt]:
    """The window with its language set, or its parts, each with another language than the last."""
    own = scores.evidence(main)
    if ((own.max(axis=1) - own[:, main]) * scores.weights).max() < _MARGIN:
        return [_in_language(scores, main)]
    windows = [each for each in (before, scores, after) if each]
    encode_all(windows)
    odds = _bounded(np.vstack([each.evidence(main) for each in windows]), scores)
    weights, first = np.concatenate([each.weights for each in windows]), len(before.phrases) if before else 0
    _, draft = best_path(odds * weights[:, None], _SWITCH_COST)
    for place, phrase in enumerate(scores.phrases, first):
        rivals = {main, *draft[max(place - _REACH, 0) : place + _REACH + 1]}
        if draft[place] != main:
            rivals.update(np.argsort(-odds[place])[:2].tolist())
        alone = scores.alone(phrase)
        if len(set(draft[max(place - 1, 0) : place + 2])) > 1 and odds[place].max() >= CLEAR:
            encode_all([alone])  # An unclear one has been heard alone already.
            odds[place] = (1 - _EDGE_SHARE) * odds[place] + _EDGE_SHARE * _bounded(alone.whole, scores)
        odds[place] = _with_texts(alone, odds[place], sorted(rivals))
    admitted = _admitted(odds, weights, main, _ADMISSION if scores.identifiers[1:] else _LONE_ADMISSION)
    _, path = best_path(odds[:, admitted] * weights[:, None], _SWITCH_COST)
    found = dict(zip(scores.phrases, path[first:], strict=False))
    runs = [(admitted[column], list(run)) for column, run in groupby(found, found.__getitem__)]
    return [
        _in_language(scores.part(run[0][0], run[-1][1]) if runs[1:] else scores, language)
        for language, run in runs
    ]


def likeliest(scores: LanguageScores) -> int:
    """Of an excerpt that is taken to have one language."""
    return int(_with_texts(scores, scores.whole, range(len(scores.whole))).argmax())


def foreign_languages(scores: LanguageScores, main: int) -> set[str]:
    """Those that are clearly spoken where only `main` is allowed."""
    chunks, frames = scores.chunks, Counter[int]()
    for chunk, own in zip(chunks, scores.within(chunks), strict=True):
        if own.max() > max(own[main] + _FOREIGN_MARGIN, np.log(_FOREIGN_PROBABILITY)):
            frames[int(own.argmax())] += int(scores.excerpt.is_speech[slice(*chunk)].sum())
    return {scores.identifier.languages[each] for each in frames if frames[each] >= _FOREIGN_S * FRAME_RATE}


def _in_language(scores: LanguageScores, language: int) -> Excerpt:
    return replace(scores.excerpt, language=scores.identifier.languages[language])


def _bounded(odds: Floats, scores: LanguageScores) -> Floats:
    return odds.clip(min=_LEAST_LOG_PROBABILITY) + scores.mask


def _with_texts(scores: LanguageScores, odds: Floats, rivals: Sequence[int]) -> Floats:
    """Where the best of the `rivals` are close, what would be written in each counts too."""
    ranked = sorted(rivals, key=lambda language: -odds[language])[:_MOST_RIVALS]
    close, odds = [each for each in ranked if odds[each] > odds[ranked[0]] - _CLOSE], odds.copy()
    if close[1:]:
        encode_all([scores])
        identifier = scores.identifier
        texts = identifier.text_scores(scores.excerpt, [identifier.languages[each] for each in close])
        odds[close] += _TEXT_WEIGHT * (texts - texts.min())
    return odds


def _admitted(odds: Floats, weights: Floats, main: int, least_gain: float) -> list[int]:
    """The main language, and then one by one those that raise the best path's score most."""
    admitted, others = [main], sorted(set(odds.argmax(axis=1).tolist()))

    def worth(*further: int) -> float:
        columns = np.hstack([odds[:, admitted], odds[:, list(further)] - _MARGIN])
        return best_path(columns * weights[:, None], _SWITCH_COST)[0]

    while worth(best := max(others, key=worth)) > worth() + least_gain:
        admitted.append(best)
    return admitted


def best_path(scores: Floats, switch_cost: float) -> tuple[float, list[int]]:
    """The highest sum of one column in each row, less `switch_cost` for each change; and those columns."""
    totals = list(accumulate(scores, lambda total, row: row + np.maximum(total, total.max() - switch_cost)))
    path = [int(totals[-1].argmax())]
    for total in reversed(totals[:-1]):
        path.append(path[-1] if total[path[-1]] >= total.max() - switch_cost else int(total.argmax()))
    return float(totals[-1].max()), path[::-1]
