"""Synthetic speech on everyday subjects, which stands for all that a model is not being tuned on."""

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from asr.audio import SAMPLE_RATE
from asr.support.arrays import Float32

FOLDER = Path(__file__).parent
_SPEEDS, _SNRS_DB = (0.85, 1.2), (15, 45)


class Passage(NamedTuple):
    path: Path
    language: str
    text: str

    def read(self) -> Float32:
        return soundfile.read(self.path, dtype="float32")[0]

    def varied(self, random: np.random.Generator, snrs_db: tuple[float, float] = _SNRS_DB) -> Float32:
        """At another speed and pitch, over some hiss, so that a few voices stand for many."""
        samples = soxr.resample(self.read(), SAMPLE_RATE * random.uniform(*_SPEEDS), SAMPLE_RATE)
        level = samples.std() * 10 ** (-random.uniform(*snrs_db) / 20)
        return samples + random.normal(0, level, len(samples)).astype(np.float32)


def passages(languages: Collection[str] = ()) -> list[Passage]:
    """Those in these languages, or all if there are none."""
    texts = tomllib.loads((FOLDER / "passages.toml").read_text(encoding="utf-8"))
    found = [Passage(FOLDER / f"{name}.ogg", name.partition("-")[0], text) for name, text in texts.items()]
    return [each for each in found if each.language in languages] or found
