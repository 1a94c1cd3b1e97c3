"""Other microphones and levels, and a projection that they hardly move.

Granite hears a recording at its own level. A quiet or booming one shifts every embedding the same way, so
that the angles between voices shrink and they are merged. Two or three directions hold most of that shift.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.random import Generator

from asr.features.mel import RATE
from asr.speakers.projection import CHANNEL_AXES, VOICE_AXES, Projection
from asr.speakers.statistics import EarlyEncoder
from asr.support.arrays import Float32
from asr.training.gain.noises import log_uniform
from asr.training.speakers import scene_frames
from asr.training.speakers_channels import made_line
from asr.training.speakers_scenes import Scene

_SLOPES, _LEVELS = (-1.2, 0.5), (0.002, 0.1)  # A slope of 1 is 6 dB an octave.
_POSITIONS, _STEP = 500, RATE // 50  # Ten seconds show a shift.
_SHIFT_S = 0.5  # It counts as the variation of so much speech.


def recorded(rng: Generator, samples: np.ndarray) -> Float32:
    """By another microphone, from a booming headset to a thin one, at a level that nobody has set."""
    hertz = np.fft.rfftfreq(size := scipy.fft.next_fast_len(len(samples), real=True), 1 / RATE)
    gains = made_line(rng, hertz, is_telephone=False) * np.maximum(hertz, 100) ** rng.uniform(*_SLOPES)
    heard = np.fft.irfft(np.fft.rfft(samples, size) * gains, size)[: len(samples)]
    return (heard * log_uniform(rng, *_LEVELS) / heard.std()).clip(-1, 1).astype(np.float32)


def shifts_of(scenes: Iterable[Scene], encoder: EarlyEncoder) -> Float32:
    """(scenes, features): how each one's mean moves when it is `recorded`."""
    rng, shifts = np.random.default_rng(0), []
    for scene in scenes:
        start = Scene(scene.samples[: _POSITIONS * _STEP], [], scene.talkers[:_POSITIONS])
        frames, weights = scene_frames(start, encoder)
        others = scene_frames(start._replace(samples=recorded(rng, start.samples)), encoder)[0]
        shifts.append(np.average(others - frames, 0, weights))
    return np.array(shifts)


def steadied(projection: Projection, shifts: Float32) -> Projection:
    """Shrunk along the shifts, except in the channel's axes, which are there to show them."""

    def shrinking(matrix: Float32) -> Float32:
        values, axes = np.linalg.eigh((moves := shifts @ matrix).T @ moves / len(shifts))
        return (axes / np.sqrt(1 + _SHIFT_S * values)) @ axes.T

    own, of_traits = shrinking(projection.matrix), np.eye(VOICE_AXES + CHANNEL_AXES, dtype=np.float32)
    of_traits[:VOICE_AXES, :VOICE_AXES] = shrinking(projection.traits[0][:, :VOICE_AXES])
    traits = tuple(each @ of_traits for each in projection.traits)
    return replace(projection, matrix=projection.matrix @ own, offset=projection.offset @ own, traits=traits)
