"""Made-up conversations to train on: a few voices at changed speeds, in rooms, noises and lines."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import soxr
from numpy.random import Generator
from scipy.ndimage import grey_closing

from asr.features.mel import RATE
from asr.records import Seconds
from asr.support.arrays import Float32
from asr.training.gain.noises import babble, everyday_noise
from asr.training.speakers_channels import degraded

SPEEDS = (0.85, 0.92, 1.0, 1.08, 1.17)
"""A voice at another speed counts as another speaker."""
_SCENE_SAMPLES = 30 * RATE
_STEP = RATE // 50
_MOST_REPEATS = 2
_CUTTING_IN, _REMARKS = 0.2, 0.3  # shares of the turns
# The chance that a turn has a new room, noise and line. A map learns to ignore only as many as it has met.
_MOVES = (0.0, 0.0, 0.4, 1.0, 1.0)
_SYNTHETIC_NOISES, _BABBLES = 80, 12


class Turn(NamedTuple):
    speaker: str
    speed: float
    start_s: Seconds
    end_s: Seconds
    channel: int
    """Which of the scene's rooms and lines it is in."""


class Scene(NamedTuple):
    samples: Float32
    turns: list[Turn]
    talkers: Float32
    """(positions, 2): how far anyone is heard each 20 ms, and how far two are."""


def scenes(
    voices: Mapping[str, Sequence[Float32]], noises: Sequence[Float32], voice_s: Seconds, seed: int
) -> Iterator[Scene]:
    """Scenes of up to 30 s, which together hold up to `voice_s` of each speaker at each speed."""
    rng = np.random.default_rng(seed)
    speech = [clip for clips in voices.values() for clip in clips]
    made = [everyday_noise(rng, speech) for _ in range(_SYNTHETIC_NOISES)]
    kinds = [made, [babble(rng, speech) for _ in range(_BABBLES)], noises or made, made]
    pieces = {
        (speaker, speed): _pieces(rng, clips, voice_s)
        for speaker, clips in voices.items()
        for speed in SPEEDS
    }
    while left := [voice for voice in pieces if pieces[voice]]:
        turns, cast, mix = list[Turn](), list[tuple[str, float]](), _Mix(rng)
        length = _SCENE_SAMPLES if rng.random() < 0.8 else int(rng.uniform(0.3, 1) * _SCENE_SAMPLES)
        start, size, is_lively = 0, rng.integers(1, 5), rng.random() < 0.6
        cuts, moves = [0], rng.choice(_MOVES)
        while start < length - RATE and (left := [voice for voice in left if pieces[voice]]):
            cast = [voice for voice in cast if pieces[voice]]
            if len(cast) < size:
                shares = np.array([len(pieces[voice]) for voice in left])
                cast.append(left[rng.choice(len(left), p=shares / shares.sum())])
            speaker, speed = voice = cast[rng.integers(len(cast))]
            if is_lively and turns and turns[-1].speaker != speaker and rng.random() < _CUTTING_IN:
                start = round(max(turns[-1].end_s - rng.uniform(0.2, 1.5), turns[-1].start_s) * RATE)
            if turns and start >= mix.end and rng.random() < moves:
                cuts.append(start)
            end = mix.add(speaker, _at_speed(pieces[voice].pop(), speed)[: length - start], start)
            turns.append(Turn(speaker, speed, start / RATE, end / RATE, len(cuts) - 1))
            if is_lively and rng.random() < _REMARKS and (other := str(rng.choice(list(voices)))) != speaker:
                clip = voices[other][int(rng.integers(len(voices[other])))]
                remark = clip[rng.integers(len(clip) // 2) :][: int(rng.uniform(0.4, 2) * RATE)]
                at = int(rng.integers(start, end))
                mix.add(other, _at_speed(remark, rng.choice(SPEEDS))[: length - at], at)
            start = mix.end + int(rng.uniform(0, 0.5) * RATE)
        parts = []
        for first, end in pairwise([*cuts, mix.end]):
            kind = kinds[rng.integers(len(kinds))]
            parts.append(degraded(rng, mix.samples[first:end], kind[int(rng.integers(len(kind)))]))
        yield Scene(np.concatenate(parts), turns, mix.talkers()[: mix.end // _STEP])


class _Mix:
    def __init__(self, rng: Generator) -> None:
        self._rng, self._heard = rng, dict[str, Float32]()
        self.samples, self.end = np.zeros(_SCENE_SAMPLES, np.float32), 0

    def add(self, speaker: str, said: Float32, start: int) -> int:
        """At a random level. Returns where it ends."""
        said = said / np.sqrt(np.mean(said**2) + 1e-12)
        self.samples[start : start + len(said)] += said * np.exp(self._rng.normal(0, 0.35))
        power = (said[: len(said) // _STEP * _STEP].reshape(-1, _STEP) ** 2).mean(axis=1)
        heard = self._heard.setdefault(speaker, np.zeros(_SCENE_SAMPLES // _STEP, np.float32))
        heard[start // _STEP :][: len(power)] += np.clip((10 * np.log10(power + 1e-9) + 22) / 8, 0, 1)
        self.end = max(self.end, start + len(said))
        return start + len(said)

    def talkers(self) -> Float32:
        heard = np.array([np.zeros(_SCENE_SAMPLES // _STEP), *self._heard.values()]).clip(max=1)
        # A talker goes on through a stop's closure.
        second = np.sort(grey_closing(heard, (1, 7)), axis=0)[-2]
        return np.stack([heard.max(axis=0), second], axis=1, dtype=np.float32)


def _at_speed(samples: Float32, speed: float) -> Float32:
    return soxr.resample(samples, RATE * speed, RATE, quality="LQ")


def _pieces(rng: Generator, clips: Sequence[Float32], voice_s: Seconds) -> list[Float32]:
    pieces = []
    for clip in clips:
        count = max(1, round(len(clip) / RATE / rng.uniform(2.5, 6)))
        pieces += np.array_split(clip, count)
    order = np.concatenate([rng.permutation(len(pieces)) for _ in range(_MOST_REPEATS)])
    used = np.searchsorted(np.cumsum([len(pieces[index]) for index in order]), voice_s * RATE) + 1
    return [pieces[index] for index in order[:used]]
