"""Fits the shipped speaker projections: python -m benchmarks.speaker_projections [SIZE...]

The voices are those of librispeech-train and of the `tune` split of the read sentences.
"""

import csv
import sys
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from asr.speakers.projection import SHIPPED, load_projection, save_projection
from asr.support.cache import cached_folder
from asr.training.speakers import Example, depth_for, discriminant, mixed_examples
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.early_layers import EarlyLayers
from benchmarks.corpus import DATA, utterances_by_speaker
from benchmarks.real_sets import load_set
from jobs.training.speakers import read_noises, read_voices, train_speakers

_VOICE_S = 70
_NOISES = (DATA / "ambience", DATA / "music")


def training_manifest() -> Path:
    def build(folder: Path) -> None:
        read = [each for own in utterances_by_speaker("librispeech-train").values() for each in own]
        rows = [(each.path, each.speaker) for each in read]
        rows += [(each.path, each.speaker) for each in load_set("clips", "tune")]
        with open(folder / "manifest.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("path", "speaker"), *rows])

    return cached_folder("benchmarks/speakers-v1/training", build) / "manifest.csv"


def projection_without(size: str, readers: Collection[str]) -> Path:
    """The file of a projection that is fitted as the shipped one, but has not met those readers."""

    def build(folder: Path) -> None:
        matrix, offset = discriminant(each for each in _examples(size) if each.voice[0] not in readers)
        shipped = load_projection(SHIPPED / f"whisper-{size}.npz")
        save_projection(replace(shipped, matrix=matrix, offset=offset), folder / "projection.npz")

    name = f"{size}-without-{'-'.join(sorted(readers))}"
    return cached_folder(f"benchmarks/speakers-v1/projections-2/{name}", build) / "projection.npz"


@lru_cache(maxsize=1)
def _examples(size: str) -> list[Example]:
    voices = read_voices(str(training_manifest()), 2 * _VOICE_S, [])
    noises = [clip for folder in _NOISES for clip in read_noises(folder, [])]
    checkpoint = find_checkpoint(size)
    encode = EarlyLayers(checkpoint, depth_for(checkpoint.config["encoder_layers"]))
    return list(mixed_examples(voices, noises, _VOICE_S, checkpoint.config["num_mel_bins"], encode))


if __name__ == "__main__":
    for size in sys.argv[1:] or ("tiny", "base", "small"):
        train_speakers(str(training_manifest()), SHIPPED / f"whisper-{size}.npz", size, _NOISES, _VOICE_S)
