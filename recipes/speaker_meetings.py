"""Simulated meetings to tune on.

Two to five voices share a room and its noise. They cut in on each other, and make remarks meanwhile.
"""

from collections.abc import Iterator, Sequence
from itertools import cycle, groupby, pairwise

import numpy as np
import scipy.signal
import soxr
from numpy.random import Generator

from asr.records import Word
from asr.scoring.speakers import Turn
from asr.training.gain.noises import log_uniform
from benchmarks.corpus import RATE

_LONGEST_TURN_S, _LONGEST_PAUSE_S = 10.0, 1.0


def turns_of(samples: np.ndarray, words: Sequence[Word], is_own: Sequence[bool]) -> Iterator[np.ndarray]:
    """One speaker's runs of words, cut at long pauses."""
    pauses = np.cumsum([0, *(b.start_s - a.end_s > _LONGEST_PAUSE_S for a, b in pairwise(words))])
    for (own, _), run in groupby(range(len(words)), lambda index: (is_own[index], pauses[index])):
        said = [words[index] for index in run]
        ends_s = [word.end_s for word in said if word.end_s - said[0].start_s <= _LONGEST_TURN_S]
        if own and ends_s:
            yield samples[round(said[0].start_s * RATE) : round((ends_s[-1] + 0.1) * RATE)]


def meeting(rng: Generator, voices: Sequence[Sequence[np.ndarray]]) -> tuple[np.ndarray, list[Turn]]:
    """Of 20 to 100 s. `voices` has each speaker's turns."""
    count, length_s = int(rng.choice([2, 3, 3, 4, 4, 5])), log_uniform(rng, 20, 100)
    cast = [voices[index] for index in rng.choice(len(voices), count, replace=False)]
    supplies = [cycle([own[index] for index in rng.permutation(len(own))]) for own in cast]
    speeds, shares = rng.uniform(0.92, 1.08, count), rng.dirichlet(np.full(count, 2.0))
    tracks, turns = np.zeros((count, round((length_s + 2 * _LONGEST_TURN_S) * RATE))), list[Turn]()

    def say(who: int, start_s: float, most_s: float = 2 * _LONGEST_TURN_S) -> float:
        said = soxr.resample(next(supplies[who]), RATE * speeds[who], RATE)[: round(most_s * RATE)]
        tracks[who, round(start_s * RATE) :][: len(said)] += said
        turns.append(Turn(start_s, start_s + len(said) / RATE, who))
        return turns[-1].end_s

    start_s, waiting = 0.3, rng.permutation(count).tolist()
    while start_s < length_s:
        who = waiting.pop() if waiting else int(rng.choice(count, p=shares))
        end_s = say(who, start_s)
        if rng.random() < 0.35:
            say(
                (who + int(rng.integers(1, count))) % count,
                rng.uniform(start_s, end_s),
                rng.uniform(0.3, 1.5),
            )
        start_s = max(
            end_s + (rng.uniform(-0.7, 0.1) if rng.random() < 0.35 else rng.exponential(0.4)), start_s
        )
    return _in_a_room(rng, tracks[:, : round(max(turn.end_s for turn in turns) * RATE)]), turns


def _in_a_room(rng: Generator, tracks: np.ndarray) -> np.ndarray:
    """With a microphone on the table, or one for each speaker."""
    decay = np.exp(np.linspace(0, -7, round(rng.uniform(0.25, 0.7) * RATE)))
    directness, mixed = (0.8, 2.5) if rng.random() < 0.5 else (4, 10), np.zeros(tracks.shape[1])
    for track in tracks[tracks.any(axis=1)]:
        response = rng.standard_normal(len(decay)) * decay
        response[0] = np.linalg.norm(response) * rng.uniform(*directness)
        gain = np.exp(rng.normal(0, 0.35)) / track[track != 0].std() / np.linalg.norm(response)
        mixed += gain * scipy.signal.oaconvolve(track, response)[: len(track)]
    noise = scipy.signal.lfilter([1], [1, -rng.uniform(0.6, 0.98)], rng.standard_normal(len(mixed)))
    mixed += noise * mixed.std() / noise.std() * 10 ** (-rng.uniform(12, 30) / 20)
    return (0.05 * mixed / mixed.std()).clip(-1, 1)
