"""Made-up rooms, microphones and lines."""

import numpy as np
import scipy.fft
import scipy.signal
from numpy.random import Generator

from asr.features.mel import RATE
from asr.support.arrays import Float32
from asr.training.gain.noises import log_uniform, wander


def degraded(rng: Generator, speech: Float32, noise: Float32) -> Float32:
    """The speech in a random room and line, mostly with the noise."""
    size = scipy.fft.next_fast_len(len(speech) + 2 * RATE, real=True)
    if rng.random() < 0.2:  # A codec's noise follows the signal.
        speech = speech * (1 + rng.standard_normal(len(speech), np.float32) * log_uniform(rng, 0.02, 0.15))
    spectrum = scipy.fft.rfft(speech, size)
    if rng.random() < 0.5:
        spectrum *= scipy.fft.rfft(made_room(rng), size)
    if rng.random() < 0.55:
        looped = noise.take(np.arange(len(speech)) + rng.integers(len(noise)), mode="wrap")
        added = scipy.fft.rfft(looped, size)
        ratio = np.linalg.norm(spectrum) / (np.linalg.norm(added) + 1e-12)
        spectrum += added * np.float32(ratio * 10 ** (-rng.uniform(5, 28) / 20))
    hertz = np.linspace(0, RATE / 2, 2048)
    gains = made_line(rng, hertz, is_telephone=rng.random() < 0.35)
    heard = scipy.fft.irfft(
        spectrum * np.interp(np.fft.rfftfreq(size, 1 / RATE), hertz, gains).astype("f"), size
    )
    return heard[: len(speech)] * np.float32(log_uniform(rng, 0.015, 0.15) / (heard.std() + 1e-12))


def made_room(rng: Generator) -> Float32:
    """An impulse response: the direct sound, some reflections, and a tail that fades sooner where high."""
    decay_s = log_uniform(rng, 0.15, 3.0)
    times_s = np.arange(round(decay_s * RATE)) / RATE
    white = rng.standard_normal(len(times_s))
    low = np.convolve(white, np.hanning(rng.integers(4, 16)), "same")
    tail = low / low.std() * np.exp(-7 * times_s / decay_s) * rng.uniform(0.2, 1)
    tail += white * np.exp(-7 * times_s / decay_s / rng.uniform(0.5, 1)) * log_uniform(rng, 0.15, 1)
    tail *= np.minimum(times_s / log_uniform(rng, 0.002, 0.04), 1) / np.linalg.norm(tail)
    places = rng.integers(8, 600, rng.integers(12))
    tail[places] += rng.normal(0, 0.2, len(places))
    tail = scipy.signal.lfilter([1], [1, -rng.uniform(0, 0.6)], tail)  # Walls and air take the treble.
    tail[0] = np.linalg.norm(tail) * 10 ** (rng.uniform(-14, 12) / 20)
    return (tail / np.linalg.norm(tail)).astype(np.float32)


def made_line(rng: Generator, hertz: np.ndarray, *, is_telephone: bool) -> np.ndarray:
    """The gain at each frequency of a microphone, and of a telephone or perhaps a codec after it."""
    colour = wander(rng, 256, int(rng.integers(2, 8))) * rng.uniform(0, 0.5)
    colour += wander(rng, 256, int(rng.integers(10, 30))) * rng.uniform(0, 0.2)
    gains = np.exp(np.interp(np.sqrt(hertz / hertz[-1]), np.linspace(0, 1, 256), colour))
    if is_telephone:
        low, high = log_uniform(rng, 100, 400), rng.uniform(3200, 3900)
        gains *= np.clip((4000 - hertz) / 200, 1e-4, 1) / np.sqrt(1 + (hertz / high) ** rng.uniform(8, 40))
    else:
        low, high = log_uniform(rng, 20, 150), rng.uniform(4500, 7900) if rng.random() < 0.25 else RATE
        gains *= np.clip((high - hertz) / 300, 1e-4, 1)
    return gains / np.sqrt(1 + (low / np.maximum(hertz, 5)) ** rng.uniform(4, 12))
