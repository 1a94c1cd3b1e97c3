"""Synthetic everyday noise, far more varied than any small collection of recordings."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft
import scipy.signal
import soxr
from numpy.random import Generator

from asr.features.mel import RATE

CLIP_SAMPLES = 10 * 2**14
_TABLE_SIZE = 2048


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng: Generator, length: int, bends: float) -> np.ndarray:
    """A random curve of about unit variance that changes direction `bends` times."""
    knots = rng.standard_normal(int(bends) + 2)
    return np.interp(np.linspace(0, len(knots) - 1, length), np.arange(len(knots)), knots).astype(np.float32)


def _white(rng: Generator, length: int = CLIP_SAMPLES) -> np.ndarray:
    return rng.standard_normal(length, dtype=np.float32)


def _unit(samples: np.ndarray) -> np.ndarray:
    return (samples / np.sqrt(np.mean(samples**2) + 1e-20)).astype(np.float32)


def _colour(rng: Generator, samples: np.ndarray) -> np.ndarray:
    """Filter by a random slope and up to four resonances."""
    size = scipy.fft.next_fast_len(len(samples), real=True)
    octaves = np.log2(np.linspace(40, RATE / 2, 1024) / 1000)
    log_gain = rng.normal(-0.15, 0.4) * octaves
    for _ in range(rng.integers(5)):
        distance = (octaves - rng.uniform(-3, 3)) / log_uniform(rng, 0.05, 1.5)
        log_gain += rng.uniform(-1, 3) / (1 + distance**2)
    response = np.repeat(np.exp(log_gain).astype(np.float32), size // 2048 + 1)[: size // 2 + 1]
    return _unit(scipy.fft.irfft(scipy.fft.rfft(samples, size) * response, size)[: len(samples)])


def _decay(length: int, time_constants: float) -> np.ndarray:
    return np.exp(np.linspace(0, -time_constants, length, dtype=np.float32))


def _reverberate(rng: Generator, samples: np.ndarray) -> np.ndarray:
    length = int(log_uniform(rng, 0.08, 1.5) * RATE)
    response = _white(rng, length) * _decay(length, 7)
    response[0] = np.linalg.norm(response) * log_uniform(rng, 0.2, 4)
    return scipy.signal.fftconvolve(samples, response)[: len(samples)]


def _oscillate(rng: Generator, hertz: np.ndarray, harmonics: int) -> np.ndarray:
    """A tone of random timbre that follows the pitch contour `hertz`."""
    count = int(np.clip(RATE / 2 / hertz.max(), 1, harmonics))
    spectrum = np.zeros(_TABLE_SIZE // 2 + 1, complex)
    scatter = rng.normal(0, 0.7, count) + 1j * rng.normal(0, rng.uniform(0, 3), count)
    spectrum[1 : count + 1] = np.arange(1, count + 1) ** -rng.uniform(0, 1.5) * np.exp(scatter)
    table = _unit(np.fft.irfft(spectrum, 8 * _TABLE_SIZE))
    return table[(np.cumsum(hertz, dtype=np.float64) * (len(table) / RATE)).astype(np.int64) % len(table)]


def _scatter(rng: Generator, event: Callable[[], np.ndarray], period_s: float) -> np.ndarray:
    """Repeat events, anywhere from regularly to at random."""
    track = np.zeros(CLIP_SAMPLES, np.float32)
    irregularity, spread = rng.choice([0.01, 0.2, 0.8]), rng.uniform(0, 1)
    start = int(rng.uniform(0, min(period_s, 3)) * RATE)
    while start < CLIP_SAMPLES:
        sound = event()[: CLIP_SAMPLES - start]
        track[start : start + len(sound)] += sound * float(np.exp(rng.normal(0, spread)))
        start += int(period_s * np.exp(rng.normal(0, irregularity)) * RATE) + 1
    return track


def _wind(rng: Generator) -> np.ndarray:
    """Bands of noise that swell independently: wind, surf, traffic, fans."""
    depth, bends = rng.uniform(0, 1.2), log_uniform(rng, 2, 80)
    layers = range(rng.integers(1, 3))
    return np.sum(
        [_colour(rng, _white(rng)) * np.exp(depth * wander(rng, CLIP_SAMPLES, bends)) for _ in layers], axis=0
    )


def _engine(rng: Generator) -> np.ndarray:
    """A firing or blade rate that drifts and revs, with noise chopped at that rate."""
    drift = log_uniform(rng, 0.002, 0.4) * wander(rng, CLIP_SAMPLES, log_uniform(rng, 2, 30))
    jitter = log_uniform(rng, 0.001, 0.04) * wander(rng, CLIP_SAMPLES, 600)
    hertz = log_uniform(rng, 5, 350) * np.exp(drift + jitter)
    chop = np.exp(rng.uniform(0, 1.2) * _oscillate(rng, hertz, 4))
    roar = _colour(rng, _white(rng) * chop) * log_uniform(rng, 0.1, 2)
    return (_colour(rng, _oscillate(rng, hertz, 300)) + roar) * np.exp(rng.uniform(0, 3) * drift)


def _crackle(rng: Generator) -> np.ndarray:
    """Dense clicks of very unequal size: rain, fire, paper, applause."""
    density = log_uniform(rng, 4, 1500) / RATE * np.exp(rng.uniform(0, 1.5) * wander(rng, CLIP_SAMPLES, 20))
    clicks = (rng.random(CLIP_SAMPLES, dtype=np.float32) < density) * np.exp(
        rng.uniform(0.3, 1.6) * _white(rng)
    )
    length = int(log_uniform(rng, 8, 500))
    clicks = scipy.signal.oaconvolve(clicks, _white(rng, length) * _decay(length, 5))[:CLIP_SAMPLES]
    return _colour(rng, clicks) + _colour(rng, _white(rng)) * log_uniform(rng, 0.02, 1)


def _impacts(rng: Generator) -> np.ndarray:
    """Knocks, steps, keys, dishes and bells: bursts and ringing modes that die away."""
    duration_s, ring = log_uniform(rng, 0.03, 2), rng.choice([0, 0.3, 3])

    def strike() -> np.ndarray:
        length = int(duration_s * rng.uniform(0.5, 1.5) * RATE)
        phase = np.arange(length, dtype=np.float32) * (2 * np.pi / RATE)
        sound = _colour(rng, _white(rng, length)) * _decay(length, rng.uniform(5, 20))
        for _ in range(rng.integers(2, 8) if ring else 0):
            mode = np.sin(phase * log_uniform(rng, 150, 7000)) * _decay(length, rng.uniform(4, 12))
            sound += ring * rng.random() * mode
        return sound

    sounds = [strike() for _ in range(rng.integers(1, 7))]
    return _scatter(rng, lambda: sounds[rng.integers(len(sounds))], log_uniform(rng, 0.08, 1.5))


def _calls(rng: Generator) -> np.ndarray:
    """Barks, cries, crows, chirps and breaths: arched pitch contours, from pure to hoarse."""
    pitch, duration_s = log_uniform(rng, 220, 1000 if rng.random() < 0.7 else 5000), log_uniform(rng, 0.07, 2)
    arch, waver, rough = rng.normal(0.2, 0.25), log_uniform(rng, 0.01, 0.2), log_uniform(rng, 0.002, 0.1)
    breath = log_uniform(rng, 0.02, 2)

    def call() -> np.ndarray:
        length = int(duration_s * rng.uniform(0.5, 1.5) * RATE)
        hump = np.sin(np.pi * np.linspace(0, 1, length, dtype=np.float32) ** rng.uniform(0.3, 1.3)).clip(0)
        contour = arch * (hump - 0.6) + waver * wander(rng, length, length / 1500) + rng.normal(0, 0.1)
        hertz = pitch * np.exp(contour + rough * wander(rng, length, length / 50))
        blend = 1 / (1 + np.exp(2 * wander(rng, length, 2)))
        voice = blend * _oscillate(rng, hertz, 30) + (1 - blend) * _oscillate(rng, hertz, 30)
        return (voice + breath * _white(rng, length)) * hump ** rng.uniform(0.3, 2)

    return _colour(rng, _scatter(rng, call, duration_s * rng.uniform(1, 3)))


def _alarm(rng: Generator) -> np.ndarray:
    """Sirens, horns, beeps and whines."""
    cycle = np.arange(CLIP_SAMPLES, dtype=np.float32) * (log_uniform(rng, 0.1, 8) / RATE) % 1
    sweep = (np.sin(2 * np.pi * cycle), cycle, np.round(cycle), np.zeros_like(cycle))[rng.integers(4)]
    hertz = log_uniform(rng, 200, 3000) * np.exp(rng.uniform(-0.5, 0.5) * sweep)
    tone = sum(_oscillate(rng, hertz * ratio, 12) for ratio in rng.uniform(1, 1.5, rng.integers(1, 3)))
    return _colour(rng, tone * (cycle < rng.uniform(0.3, 2)))


def _music(rng: Generator) -> np.ndarray:
    beat_s = log_uniform(rng, 0.12, 0.8)

    def part() -> np.ndarray:
        root, damping = log_uniform(rng, 50, 600), log_uniform(rng, 0.3, 6)
        period_s = beat_s * rng.choice([1, 2, 4])
        length = int(period_s * rng.uniform(0.8, 2) * RATE)
        vibrato = 1 + rng.choice([0, 0.01]) * np.sin(np.arange(length, dtype=np.float32) * (35 / RATE))
        envelope = _decay(length, damping) * scipy.signal.windows.tukey(length, log_uniform(rng, 0.01, 0.4))
        notes = [
            _oscillate(rng, root * 2 ** (s / 12) * vibrato, 25) * envelope for s in rng.integers(0, 19, 6)
        ]
        return _unit(_scatter(rng, lambda: notes[rng.integers(len(notes))], period_s))

    return np.sum([part() for _ in range(rng.integers(1, 5))], axis=0) + rng.random() * _unit(_impacts(rng))


def _voice(rng: Generator, speech: Sequence[np.ndarray], speed: float) -> np.ndarray:
    needed = int(CLIP_SAMPLES * speed) + RATE
    pieces: list[np.ndarray] = []
    while sum(map(len, pieces)) < needed:
        utterance = speech[int(rng.integers(len(speech)))]
        pieces.append(_unit(utterance)[rng.integers(len(utterance)) :])
    return soxr.resample(np.concatenate(pieces)[:needed], RATE * speed, RATE, quality="LQ")[:CLIP_SAMPLES]


def babble(rng: Generator, speech: Sequence[np.ndarray]) -> np.ndarray:
    """Three to twenty talkers at once, dry or in a room."""
    spread = rng.uniform(0, 0.5)
    talkers = range(int(log_uniform(rng, 3, 21)))
    crowd = np.sum(
        [
            _voice(rng, speech, rng.uniform(0.85, 1.18)) * float(np.exp(rng.normal(0, spread)))
            for _ in talkers
        ],
        axis=0,
    )
    return _unit(_reverberate(rng, crowd) if rng.random() < 0.5 else crowd)


def everyday_noise(rng: Generator, speech: Sequence[np.ndarray]) -> np.ndarray:
    """A clip of one random kind of noise, at unit power."""
    if rng.random() < 0.06:
        # Speech at a speed that no person has lends its natural texture to animals and machines.
        speed = rng.uniform(2.2, 4) if rng.random() < 0.7 else rng.uniform(0.2, 0.4)
        clip = _colour(rng, _voice(rng, speech, speed)[:: rng.choice([-1, 1])])
    else:
        kinds = (_wind, _engine, _engine, _crackle, _impacts, _calls, _calls, _alarm, _music)
        clip = _unit(kinds[rng.integers(len(kinds))](rng))
    if rng.random() < 0.15:
        clip = np.tanh(clip * rng.uniform(0.3, 2))
    return _unit(_reverberate(rng, clip) if rng.random() < 0.5 else clip)
