"""Fits the shipped speaker projections: python -m benchmarks.speaker_projections [SIZE...]

The voices are those of librispeech-train and of the `tune` split of the read sentences.
"""

import csv
import sys
from pathlib import Path

from asr.speakers.projection import SHIPPED
from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, utterances_by_speaker
from benchmarks.real_sets import load_set
from jobs.training.speakers import train_speakers

_VOICE_S = 70


def training_manifest() -> Path:
    def build(folder: Path) -> None:
        read = [each for own in utterances_by_speaker("librispeech-train").values() for each in own]
        rows = [(each.path, each.speaker) for each in read]
        rows += [(each.path, each.speaker) for each in load_set("clips", "tune")]
        with open(folder / "manifest.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("path", "speaker"), *rows])

    return cached_folder("benchmarks/speakers-v1/training", build) / "manifest.csv"


if __name__ == "__main__":
    for size in sys.argv[1:] or ("tiny", "base", "small"):
        noise = [DATA / "ambience", DATA / "music"]
        train_speakers(str(training_manifest()), SHIPPED / f"whisper-{size}.npz", size, noise, _VOICE_S)
