"""Noises, rooms and telephone lines."""

from collections.abc import Sequence

import numpy as np
import soxr
from scipy.signal import butter, fftconvolve, sosfilt

from benchmarks.corpus import DATA, RATE, Reference, add_noise, read

NOISES = ("helicopter", "rain", "babble", "chainsaw", "waves")  # For reporting only.
TUNING_NOISES = ("talkers", "baby", "roar", "fire", "motor")
_LENGTH = 30 * RATE
_DIRECT_S = 0.0025


def recorded_noise(name: str, rate: int = RATE) -> np.ndarray:
    """Of `noise/`, unless the name has a folder, as in `ambience/wind`."""
    return read(DATA / f"{name if '/' in name else f'noise/{name}'}.flac", rate)


def make_noise(name: str, random: np.random.Generator, others: Sequence[Reference] = ()) -> np.ndarray:
    """`talkers` is babble of the `others`. `roar` and `motor` are synthetic."""
    if name == "talkers":
        voices = [read(others[index].path) for index in random.choice(len(others), random.integers(5, 14))]
        shifted = [np.roll(voice, random.integers(len(voice))) / voice.std() for voice in voices]
        return np.sum([np.resize(voice, _LENGTH) for voice in shifted], axis=0)
    if name in ("roar", "motor"):
        return _roar(random) if name == "roar" else _motor(random)
    recorded = recorded_noise(name)
    return np.roll(recorded, random.integers(len(recorded)))


def _swell(random: np.random.Generator, changes: int, depth: float) -> np.ndarray:
    knots = random.normal(0, depth, changes)
    return np.exp(np.interp(np.linspace(0, changes - 1, _LENGTH), np.arange(changes), knots))


def _roar(random: np.random.Generator) -> np.ndarray:
    spectrum = np.fft.rfft(random.standard_normal(_LENGTH))
    tilt = (np.arange(len(spectrum)) / len(spectrum) + 0.03) ** -random.uniform(0.1, 0.9)
    return np.fft.irfft(spectrum * tilt) * _swell(random, 20, 0.4)


def _motor(random: np.random.Generator) -> np.ndarray:
    turns = np.cumsum(random.uniform(60, 180) * _swell(random, 25, 0.2)) / RATE
    hiss = _roar(random)
    return (turns % 1 - 0.5 + 0.25 * hiss / hiss.std()) * _swell(random, 12, 0.3)


def in_a_hall(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The direct sound is made as strong as all its echoes, as these halls were measured from afar."""
    response = response[np.abs(response).argmax() :]
    echoes = response[round(_DIRECT_S * RATE) : 2 * RATE]
    direct = np.eye(1, round(_DIRECT_S * RATE))[0]
    wet = fftconvolve(audio, np.concatenate([direct, echoes / np.linalg.norm(echoes)]))[: len(audio)]
    return wet * audio.std() / wet.std()


def through_mu_law(audio: np.ndarray) -> np.ndarray:
    """Down to 8 kHz and 8 bits, and back."""
    narrow = soxr.resample(audio, RATE, 8000).clip(-1, 1)
    levels = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256)) / 127
    return soxr.resample((np.sign(narrow) * (256**levels - 1) / 255).astype(np.float32), 8000, RATE)


def telephone_mix(speech: np.ndarray, noise: np.ndarray, snr_db: float = 10) -> np.ndarray:
    """Their mix from 300 to 3400 Hz, at 8 kHz."""
    band = butter(6, (300, 3400), "bandpass", fs=RATE, output="sos")
    mixed = add_noise(sosfilt(band, speech), sosfilt(band, noise), snr_db)
    return soxr.resample(mixed, RATE, 8000).clip(-1, 1)
