"""Speech for tuning and for fitting calibrators: training speakers, in noises that the test sets never use.

`python -m benchmarks.tuning_set` prints the path of its manifest.
"""

import csv
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
import soxr

from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, RATE, Item, add_noise, read, utterances_by_speaker

HELD_OUT_SPEAKERS = 6  # the last ones; the second pass's models are trained on the others
NOISES = ("talkers", "baby", "roar", "fire", "motor")
_SNRS_DB = (0, 5, 2, 8, 0, 12, 4)
_KINDS = ("noisy", "telephone", "noisy", "telephone", "clean")
_LONGEST_S = 29.5
_NOISE_SAMPLES = 30 * RATE


def _swell(random: np.random.Generator, changes: int, depth: float) -> np.ndarray:
    knots = random.normal(0, depth, changes)
    return np.exp(np.interp(np.linspace(0, changes - 1, _NOISE_SAMPLES), np.arange(changes), knots))


def _roar(random: np.random.Generator) -> np.ndarray:
    spectrum = np.fft.rfft(random.standard_normal(_NOISE_SAMPLES))
    tilt = (np.arange(len(spectrum)) / len(spectrum) + 0.03) ** -random.uniform(0.1, 0.9)
    return np.fft.irfft(spectrum * tilt) * _swell(random, 20, 0.4)


def _motor(random: np.random.Generator) -> np.ndarray:
    turns = np.cumsum(random.uniform(60, 180) * _swell(random, 25, 0.2)) / RATE
    hiss = _roar(random)
    return (turns % 1 - 0.5 + 0.25 * hiss / hiss.std()) * _swell(random, 12, 0.3)


def make_noise(name: str, random: np.random.Generator, others: list[Item]) -> np.ndarray:
    if name == "talkers":
        voices = [read(others[index].path) for index in random.choice(len(others), random.integers(5, 14))]
        shifted = [np.roll(voice, random.integers(len(voice))) / voice.std() for voice in voices]
        return np.sum([np.resize(voice, _NOISE_SAMPLES) for voice in shifted], axis=0)
    if name in ("roar", "motor"):
        return _roar(random) if name == "roar" else _motor(random)
    recorded = read(DATA / "noise" / f"{name}.flac")
    return np.roll(recorded, random.integers(len(recorded)))


def _clips(utterances: list[Item]) -> Iterator[tuple[str, np.ndarray, str]]:
    """Telephone clips are single utterances; the others are as many as fit a window."""
    waiting = [(read(item.path), item.text) for item in utterances]
    for kind in cycle(_KINDS):
        if not waiting:
            return
        if kind == "telephone":
            taken = [waiting.pop(min(range(len(waiting)), key=lambda index: len(waiting[index][0])))]
        else:
            taken = [waiting.pop(0)]
            while waiting and sum(len(audio) for audio, _ in [*taken, waiting[0]]) < _LONGEST_S * RATE:
                taken.append(waiting.pop(0))
        yield kind, np.concatenate([audio for audio, _ in taken]), " ".join(text for _, text in taken)


def _write(folder: Path) -> None:
    speakers = sorted(utterances_by_speaker("librispeech-train").items())
    others = [item for _, spoken in speakers[:-HELD_OUT_SPEAKERS] for item in spoken]
    random, conditions = (
        np.random.default_rng(0),
        {kind: zip(cycle(NOISES), cycle(_SNRS_DB)) for kind in _KINDS},
    )
    with open(folder / "manifest.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["path", "text", "language", "speaker", "kind", "noise", "snr_db"])
        for speaker, spoken in speakers[-HELD_OUT_SPEAKERS:]:
            for index, (kind, audio, text) in enumerate(_clips(spoken)):
                noise, snr_db = ("", 0) if kind == "clean" else next(conditions[kind])
                mixed = add_noise(audio, make_noise(noise, random, others), snr_db) if noise else audio
                name = f"{speaker}-{index}.wav"
                if kind == "telephone":
                    soundfile.write(folder / name, soxr.resample(mixed, RATE, 8000).clip(-1, 1), 8000, "ULAW")
                else:
                    soundfile.write(folder / name, mixed.clip(-1, 1), RATE)
                writer.writerow([name, text, "en", speaker, kind, noise, snr_db if noise else ""])


def tuning_manifest() -> Path:
    return cached_folder("benchmarks/tuning", _write) / "manifest.csv"


if __name__ == "__main__":
    print(tuning_manifest())
