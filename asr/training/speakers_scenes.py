"""Made-up conversations to train on: a few voices at changed speeds, in one room, noise and channel."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import soxr
from numpy.random import Generator

from asr.features.mel import RATE
from asr.records import Seconds
from asr.support.arrays import Float32
from asr.training.gain.noises import babble, everyday_noise, log_uniform, wander

SPEEDS = (0.85, 0.92, 1.0, 1.08, 1.17)
"""A voice at another speed counts as another speaker."""
_SCENE_SAMPLES = 30 * RATE
_MOST_REPEATS = 2
_SYNTHETIC_NOISES, _BABBLES = 80, 12


class Turn(NamedTuple):
    speaker: str
    speed: float
    start_s: Seconds
    end_s: Seconds


class Scene(NamedTuple):
    samples: Float32
    turns: list[Turn]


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
        samples, turns, end = np.zeros(_SCENE_SAMPLES, np.float32), [], 0
        cast: list[tuple[str, float]] = []
        length = _SCENE_SAMPLES if rng.random() < 0.8 else int(rng.uniform(0.3, 1) * _SCENE_SAMPLES)
        size = rng.integers(1, 5)
        while end < length - RATE and (left := [voice for voice in left if pieces[voice]]):
            cast = [voice for voice in cast if pieces[voice]]
            if len(cast) < size:
                shares = np.array([len(pieces[voice]) for voice in left])
                cast.append(left[rng.choice(len(left), p=shares / shares.sum())])
            speaker, speed = voice = cast[rng.integers(len(cast))]
            said = soxr.resample(pieces[voice].pop(), RATE * speed, RATE, quality="LQ")[: length - end]
            level = np.exp(rng.normal(0, 0.35)) / np.sqrt(np.mean(said**2) + 1e-12)
            samples[end : end + len(said)] = said * level
            turns.append(Turn(speaker, speed, end / RATE, (end + len(said)) / RATE))
            end += len(said) + int(rng.uniform(0, 0.5) * RATE)
        kind = kinds[rng.integers(len(kinds))]
        yield Scene(degraded(rng, samples[:end], kind[int(rng.integers(len(kind)))]), turns)


def _pieces(rng: Generator, clips: Sequence[Float32], voice_s: Seconds) -> list[Float32]:
    pieces = []
    for clip in clips:
        count = max(1, round(len(clip) / RATE / rng.uniform(2.5, 6)))
        pieces += np.array_split(clip, count)
    order = np.concatenate([rng.permutation(len(pieces)) for _ in range(_MOST_REPEATS)])
    used = np.searchsorted(np.cumsum([len(pieces[index]) for index in order]), voice_s * RATE) + 1
    return [pieces[index] for index in order[:used]]


def degraded(rng: Generator, speech: Float32, noise: Float32) -> Float32:
    """The speech in a random room and channel, mostly with the noise."""
    size = scipy.fft.next_fast_len(len(speech) + RATE, real=True)
    hertz = np.fft.rfftfreq(size, 1 / RATE).astype(np.float32)
    spectrum = scipy.fft.rfft(speech, size)
    if rng.random() < 0.35:
        length = int(rng.uniform(0.15, 0.8) * RATE)
        room = rng.standard_normal(length) * np.exp(np.linspace(0, -7, length))
        room[0] = np.linalg.norm(room) * log_uniform(rng, 0.6, 4)
        spectrum *= scipy.fft.rfft(room.astype(np.float32), size)
    if rng.random() < 0.7:
        looped = noise.take(np.arange(len(speech)) + rng.integers(len(noise)), mode="wrap")
        added = scipy.fft.rfft(looped, size)
        ratio = np.linalg.norm(spectrum) / (np.linalg.norm(added) + 1e-12)
        spectrum += added * np.float32(ratio * 10 ** (-rng.uniform(3, 20) / 20))
    colour = wander(rng, 256, int(rng.integers(2, 10))) * rng.uniform(0, 0.5)
    response = np.exp(np.interp(np.sqrt(hertz / hertz[-1]), np.linspace(0, 1, 256), colour))
    if rng.random() < 0.45:
        response *= np.clip((rng.uniform(3500, 4000) - hertz) / 200, 1e-4, 1)
        response *= np.clip(hertz / rng.uniform(100, 350), 0, 1) ** 4
    elif rng.random() < 0.2:
        response *= np.clip((rng.uniform(5000, 7800) - hertz) / 300, 1e-4, 1)
    heard = scipy.fft.irfft(spectrum * response.astype(np.float32), size)[: len(speech)]
    return heard * np.float32(log_uniform(rng, 0.015, 0.15) / (heard.std() + 1e-12))
