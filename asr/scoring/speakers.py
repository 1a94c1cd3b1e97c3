"""How good speaker labels are. They are paired one to one with the reference's as fits best."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from asr.records import Seconds
from asr.scoring.alignment import align
from asr.scoring.text import normalise
from asr.support.arrays import Mask
from asr.support.sums import Additive


class Turn(NamedTuple):
    start_s: Seconds
    end_s: Seconds
    speaker: Hashable


@dataclass(frozen=True)
class SpeakerErrors(Additive):
    """Seconds count once for each speaker who talks in them. `words` have a known true speaker."""

    speech_s: Seconds = 0.0
    missed_s: Seconds = 0.0
    false_alarm_s: Seconds = 0.0
    confused_s: Seconds = 0.0
    words: int = 0
    wrong_words: int = 0

    @property
    def der(self) -> float | None:
        """The diarisation error rate."""
        return (
            (self.missed_s + self.false_alarm_s + self.confused_s) / self.speech_s if self.speech_s else None
        )

    @property
    def wrong_speaker(self) -> float | None:
        return self.wrong_words / self.words if self.words else None


def time_errors(reference: Sequence[Turn], found: Sequence[Turn]) -> SpeakerErrors:
    """As NIST scores them, with overlapping speech and without a collar."""
    edges = np.unique([time_s for turn in (*reference, *found) for time_s in turn[:2]])
    lengths, middles = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    true, given = _talking(reference, middles)[1], _talking(found, middles)[1]
    right_s = _best_pairing((true * lengths) @ given.T)
    many, told = true.sum(axis=0), given.sum(axis=0)
    return SpeakerErrors(
        float(many @ lengths),
        float(np.maximum(many - told, 0) @ lengths),
        float(np.maximum(told - many, 0) @ lengths),
        max(float(np.minimum(many, told) @ lengths) - right_s, 0.0),
    )


def word_errors(true: Sequence[Collection[Hashable]], found: Sequence[Hashable]) -> SpeakerErrors:
    """For each word, the speakers who may have said it, and its label. A word with none is not scored."""
    rows: dict[Hashable, int] = {}
    columns: dict[Hashable, int] = {}
    pairs = [
        (rows.setdefault(speaker, len(rows)), columns.setdefault(label, len(columns)))
        for speakers, label in zip(true, found, strict=True)
        for speaker in speakers
    ]
    counts = np.zeros((len(rows), len(columns)))
    np.add.at(counts, tuple(np.array(pairs, int).reshape(-1, 2).T), 1)
    words = sum(map(bool, true))
    return SpeakerErrors(words=words, wrong_words=words - round(_best_pairing(counts)))


def speakers_by_time(reference: Sequence[Turn], times_s: Sequence[Seconds]) -> list[list[Hashable]]:
    """Who talks at each time."""
    order = np.argsort(times_s)
    names, talking = _talking(reference, np.asarray(times_s, float)[order])
    return [[names[row] for row in np.flatnonzero(column)] for column in talking.T[np.argsort(order)]]


def speakers_by_text(
    turns: Sequence[tuple[str, str]], words: Sequence[str], language: str | None = "en"
) -> list[list[str]]:
    """Who said each word, by its alignment with turns of (speaker, text). An inserted word has nobody."""
    true = [(token, speaker) for speaker, text in turns for token in normalise(text, language)]
    found = [(token, index) for index, word in enumerate(words) for token in normalise(word, language)]
    speakers: list[list[str]] = [[] for _ in words]
    in_true, in_found, _ = align([token for token, _ in true], [token for token, _ in found])
    for said, written in zip(in_true, in_found, strict=True):
        if said >= 0 and written >= 0:
            speakers[found[written][1]] = [true[said][1]]
    return speakers


def _talking(turns: Sequence[Turn], times_s: np.ndarray) -> tuple[list[Hashable], Mask]:
    """The speakers, and (speakers, times) for times in order."""
    rows = {speaker: row for row, speaker in enumerate(dict.fromkeys(turn.speaker for turn in turns))}
    talking = np.zeros((len(rows), len(times_s)), bool)
    for turn in turns:
        talking[rows[turn.speaker], slice(*np.searchsorted(times_s, turn[:2]))] = True
    return list(rows), talking


def _best_pairing(shared: np.ndarray) -> float:
    return float(shared[linear_sum_assignment(shared, maximize=True)].sum())
