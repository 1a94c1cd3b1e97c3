"""Clean speech, and the same speech in a random room, noise and channel.

Waveforms are mixed, not mel powers: echoes and codecs leave a fine structure that powers cannot imitate.
"""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal
import soundfile
import soxr
from numpy.random import Generator

from asr.denoise.spectrum import BINS
from asr.features.mel import HOP, RATE, mel_power
from asr.support.arrays import Float32
from asr.training.gain.noises import babble, everyday_noise, log_uniform, wander

LEAD = RATE // 2  # of speech before a crop, so that the crop starts with echoes
_POOL = 200  # synthetic noises at hand; one is renewed for every few scenes
_ROOM_SHARE, _TELEPHONE_SHARE, _BABBLE_SHARE, _QUIET_SHARE = 0.4, 0.3, 0.18, 0.06
_RECORDED_SHARE = 0.3  # of the noises; the rest is synthetic
_LANGUAGE_EXPONENT = 0.75  # of a language's length, for how often it is drawn
_TELEPHONE_RATE = 8000


class Scene(NamedTuple):
    """Samples, which begin with the lead."""

    noisy: Float32
    dry: Float32
    """The speech in it, without noise and echoes, but through the same channel."""


class SceneMixer:
    def __init__(self, speech: Sequence[np.ndarray], noises: Sequence[np.ndarray], rng: Generator) -> None:
        """`speech` has one long recording for each language. All is at 16 kHz, at any level."""
        self._speech, self._recorded, self._rng = speech, noises, rng
        weights = np.array([len(each) for each in speech]) ** _LANGUAGE_EXPONENT
        self._chances = weights / weights.sum()
        self._pool: list[np.ndarray] = []

    def speech(self, frames: int) -> Float32:
        """A random stretch at a random speed and level, after a lead."""
        rng, length = self._rng, frames * HOP + LEAD
        speed = rng.uniform(0.88, 1.14)
        recording = self._speech[rng.choice(len(self._speech), p=self._chances)]
        samples = soxr.resample(self._crop(recording, int(length * speed) + HOP), RATE * speed, RATE)
        return _filtered(rng, samples[:length], 0.25) * np.float32(log_uniform(rng, 0.02, 0.12))

    def corrupt(self, speech: Float32) -> Scene:
        rng, wet = self._rng, speech
        snr_db = rng.uniform(20, 45) if rng.random() < _QUIET_SHARE else rng.triangular(-5, 2, 16)
        if rng.random() < _ROOM_SHARE:
            wet = scipy.signal.fftconvolve(speech, room_response(rng))[: len(speech)]
            snr_db += rng.uniform(2, 10)
            scale = speech.std() / (wet.std() + 1e-9)
            speech, wet = speech * scale, wet * scale
        if rng.random() < _BABBLE_SHARE:
            noise, snr_db = self._extended(babble(rng, self._voices()), len(wet)), abs(snr_db)
        else:
            noise = self._noise(len(wet))
        if rng.random() < 0.3:
            noise = noise + self._noise(len(wet)) * log_uniform(rng, 0.1, 0.8)
        noisy = wet + _at_unit_power(noise) * wet.std() * 10 ** (-snr_db / 20)
        if rng.random() < _TELEPHONE_SHARE:
            noisy = _telephone(noisy, rng.choice(["ULAW", "ULAW", "ALAW", "GSM610"]))
            speech = _telephone(speech)
        return Scene(noisy.astype(np.float32), speech)

    def _voices(self) -> list[np.ndarray]:
        chosen = self._rng.choice(len(self._speech), 16, p=self._chances)
        return [self._crop(self._speech[index], 12 * RATE) for index in chosen]

    def _noise(self, length: int) -> Float32:
        rng = self._rng
        if self._recorded and rng.random() < _RECORDED_SHARE:
            speed = log_uniform(rng, 0.7, 1.4)
            recorded, needed = self._recorded[rng.choice(len(self._recorded))], int(length * speed) + HOP
            clip = self._extended(self._crop(recorded, min(len(recorded), 2 * needed)), needed)
            return _filtered(rng, soxr.resample(clip, RATE * speed, RATE, quality="LQ")[:length], 0.6)
        if rng.random() < 0.5 or not self._pool:
            self._pool = [*self._pool[1 - _POOL :], everyday_noise(rng, self._voices())]
        return _filtered(rng, self._extended(self._pool[rng.integers(len(self._pool))], length), 0.5)

    def _extended(self, clip: np.ndarray, length: int) -> Float32:
        """Each repeat has a speed of its own, or the networks would learn to cancel a loop."""
        rng, pieces = self._rng, [clip[self._rng.integers(len(clip) // 2) :].astype(np.float32)]
        while sum(map(len, pieces)) < length:
            turned = np.roll(clip, rng.integers(len(clip))).astype(np.float32)
            pieces.append(soxr.resample(turned, RATE * rng.uniform(0.9, 1.1), RATE, quality="LQ"))
        return np.concatenate(pieces)[:length]

    def _crop(self, samples: np.ndarray, length: int) -> Float32:
        start = self._rng.integers(max(len(samples) - length, 0) + 1)
        return np.resize(samples[start : start + length], length).astype(np.float32)


def mel_after_lead(samples: Float32, bins: int = BINS) -> Float32:
    return mel_power(samples[LEAD:], bins)


def room_response(rng: Generator) -> Float32:
    """A direct sound, early reflections and a diffuse tail whose high frequencies die sooner."""
    reverberation_s = log_uniform(rng, 0.25, 3.5)
    length = int(min(reverberation_s, 2) * RATE)
    times_s = np.arange(length, dtype=np.float32) / RATE
    # Reflections get denser until they are diffuse.
    density = np.minimum((times_s / log_uniform(rng, 0.005, 0.12)) ** 2 + 0.005, 1)
    echoes = rng.standard_normal(length, np.float32) * (rng.random(length) < density) / np.sqrt(density)
    spectrum, octaves = scipy.fft.rfft(echoes), np.log2(np.linspace(250, 8000, length // 2 + 1) / 250)
    damping, tilt, tail = rng.uniform(0, 0.35), rng.uniform(0, 0.5), np.zeros(length, np.float32)
    for octave in range(6):
        band = scipy.fft.irfft(spectrum * np.maximum(1 - np.abs(octaves - octave), 0), length)
        decay_s = reverberation_s * np.exp(rng.normal(0, 0.1) - damping * max(octave - 1.5, 0)) / 6.9
        tail += band * np.exp(rng.normal(0, 0.3) - times_s / decay_s - tilt * octave)
    tail[: int(log_uniform(rng, 0.002, 0.025) * RATE)] = 0
    tail *= 10 ** (-rng.triangular(-6, -1, 8) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def _at_unit_power(samples: Float32) -> Float32:
    return samples / (samples.std() + np.float32(1e-9))


def _filtered(rng: Generator, samples: Float32, depth: float) -> Float32:
    """Through a random equaliser, at unit power."""
    size = scipy.fft.next_fast_len(len(samples), real=True)
    places = np.sqrt(np.linspace(0, 1, size // 2 + 1, dtype=np.float32))
    curve = wander(rng, 256, int(rng.integers(1, 8)))[(255 * places).astype(int)] + rng.normal(0, 2) * places
    filtered = scipy.fft.irfft(scipy.fft.rfft(samples, size) * np.exp(depth * curve), size)
    return _at_unit_power(filtered[: len(samples)].astype(np.float32))


def _telephone(samples: Float32, codec: str | None = None) -> Float32:
    narrow = soxr.resample(samples.astype(np.float32), RATE, _TELEPHONE_RATE)
    if codec:
        coded = io.BytesIO()
        soundfile.write(coded, narrow.clip(-1, 1), _TELEPHONE_RATE, codec, format="WAV")
        coded.seek(0)
        narrow = soundfile.read(coded, len(narrow), dtype="float32")[0]
    return np.resize(soxr.resample(narrow, _TELEPHONE_RATE, RATE), len(samples))
