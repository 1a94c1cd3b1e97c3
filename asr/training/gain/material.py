"""The speech and noise that training mixes, held as log mel powers."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import soxr

from asr.features.mel import RATE, mel_power
from asr.training.gain import noises

_SPEEDS = ((0.82, 0.94), (0.94, 1.08), (1.08, 1.24))
_BABBLE_SOURCES = 500


@dataclass(frozen=True)
class Material:
    """Every array is float16 (frames, bins), the logarithm of mel powers."""

    utterances: list[np.ndarray]  # as recorded, in the order given
    voices: list[np.ndarray]  # the same at other speeds, which shift pitch and formants
    noises: list[np.ndarray]
    babbles: list[np.ndarray]


def compact_log_mel(samples: np.ndarray) -> np.ndarray:
    """Log mel powers relative to their mean, as float16."""
    power = mel_power(samples)
    return np.log(power / (power.mean() + 1e-20) + 1e-9).astype(np.float16)


def prepare_material(recordings: Iterable[np.ndarray], noise_clips: int, seed: int = 0) -> Material:
    """Compute features of clean 16 kHz utterances, and synthesise noise to go with them."""
    rng = np.random.default_rng(seed)
    utterances, voices = [], []
    sources: list[np.ndarray] = []
    for index, samples in enumerate(recordings):
        utterances.append(compact_log_mel(samples))
        voices += [
            compact_log_mel(soxr.resample(samples, RATE * rng.uniform(*span), RATE)) for span in _SPEEDS
        ]
        # Reservoir sampling bounds the audio in memory.
        if index < _BABBLE_SOURCES:
            sources.append(samples)
        elif (slot := rng.integers(index + 1)) < _BABBLE_SOURCES:
            sources[slot] = samples
    return Material(
        utterances,
        voices,
        [compact_log_mel(noises.everyday_noise(rng, sources)) for _ in range(noise_clips)],
        [compact_log_mel(noises.babble(rng, sources)) for _ in range(noise_clips // 5 + 1)],
    )
