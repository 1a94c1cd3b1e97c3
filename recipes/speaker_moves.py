"""Made-up talk whose room or line changes, while the voice stays or does not.

The audio is spliced, and not the embeddings: the encoder hears a window's two sides together.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import cycle

import numpy as np
from numpy.random import Generator

from asr.support.arrays import Mask
from asr.training.gain.noises import log_uniform
from asr.training.speakers_channels import degraded
from benchmarks.corpus import RATE, utterances_by_speaker
from benchmarks.noises import TUNING_NOISES, make_noise
from benchmarks.speaker_sets import far_away, measured_rooms, phoned
from recipes.speaker_meetings import Talk, in_turn

_CHANGES = ("far", "far", "phoned", "phoned", "any")
_NOISES = 20
_STAY_S, _TURN_S = (10, 40), (3, 12)


def changed(rng: Generator, samples: np.ndarray, change: str) -> np.ndarray:
    """In a measured room, by telephone and often in noise, or in `any` made-up room and line."""
    if change == "far":
        rooms = measured_rooms("tune")
        return far_away(samples, rooms[rng.integers(len(rooms))], log_uniform(rng, 0.05, 1.5))
    noise = _noise(int(rng.integers(_NOISES)))
    noise = np.roll(noise, rng.integers(len(noise)))
    if change == "phoned":
        return phoned(samples, noise, rng.choice([10, 10, 20, 50]))
    return degraded(rng, samples, noise)


@cache
def _noise(number: int) -> np.ndarray:
    talkers = [own[0] for own in utterances_by_speaker("librispeech-train").values()]
    name = TUNING_NOISES[number % len(TUNING_NOISES)]
    return make_noise(name, np.random.default_rng(number), talkers).astype(np.float32)


def with_move(rng: Generator, talk: Talk, sides: Mask) -> tuple[Talk, Mask]:
    """The words of one side go to another room or line, and now and then the rest to a third."""
    first, second = rng.choice(_CHANGES, 2)
    stay = changed(rng, talk.samples, first) if rng.random() < 0.25 else talk.samples
    moved = sides ^ (rng.random() < 0.3)
    starts = np.maximum.accumulate([round(word.start_s * RATE) for word in talk.words[1:]])
    is_moved = moved[np.searchsorted(starts, np.arange(len(stay)), side="right")]
    other = changed(rng, talk.samples, second)
    return talk._replace(samples=np.where(is_moved, np.resize(other, len(stay)), stay)), moved


def one_moves(rng: Generator, talk: Talk) -> tuple[Talk, Mask]:
    """An excerpt that changes at any word, and may change back."""
    ends_s, starts_s = np.cumsum(_stays_s(rng)), np.array([word.start_s for word in talk.words])
    ends_s *= min(starts_s[-1] / ends_s[-1], 1)
    starts_s -= rng.uniform(0, max(starts_s[-1] - ends_s[-1], 0))
    first, end = np.searchsorted(starts_s, [0, ends_s[-1]])
    return with_move(rng, talk.part(first, end), np.searchsorted(ends_s, starts_s[first:end]) == 1)


def on_two_lines(rng: Generator, voices: Sequence[Sequence[Talk]], *, alternate: bool) -> tuple[Talk, Mask]:
    """One of the voices takes over from another, or they take turns."""
    cast = (voices[index] for index in rng.choice(len(voices), 2, replace=False))
    supplies = [cycle([*own[(first := int(rng.integers(len(own)))) :], *own[:first]]) for own in cast]
    lengths_s = rng.uniform(*_TURN_S, rng.integers(4, 8)) if alternate else _stays_s(rng)
    talk = in_turn(rng, [turn for own, each in zip(cycle(supplies), lengths_s) for turn in _taken(own, each)])
    return with_move(rng, talk, np.array([who != talk.speakers[0] for who in talk.speakers]))


def _stays_s(rng: Generator) -> np.ndarray:
    return rng.uniform(*_STAY_S, 2 + (rng.random() < 0.25))


def _taken(turns: Iterator[Talk], length_s: float) -> Iterator[Talk]:
    while length_s > 0:
        yield (turn := next(turns))
        length_s -= len(turn.samples) / RATE + 0.5
