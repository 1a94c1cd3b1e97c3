"""Trains the small HMM that `rehear spot` ships with.

python -m benchmarks.spotting_model
"""

import csv
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr

from asr.hmm.model import HmmModel
from asr.hmm.storage import load_model, save_model
from asr.language.ngram import NgramModel
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from benchmarks.corpus import RATE, add_noise, read, utterances_by_speaker
from benchmarks.tuning_set import HELD_OUT_SPEAKERS, NOISES, make_noise

_DIMENSIONS = 30
_MODEL_RATE = 8000  # Telephone speech then needs no model of its own.
_SIZE = ("--tied-states", "600", "--components", "8", "--no-more-voices")
_NOISY_SHARE = 0.5
_SNRS_DB = (3, 20)


def _write_training_set(folder: Path) -> Path:
    speakers = sorted(utterances_by_speaker("librispeech-train").items())[:-HELD_OUT_SPEAKERS]
    items = [item for _, spoken in speakers for item in spoken]
    random = np.random.default_rng(0)
    noises = [soxr.resample(make_noise(name, random, items), RATE, _MODEL_RATE) for name in NOISES * 4]
    with open(folder / "manifest.csv", "w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["path", "text"])
        for item in items:
            audio = read(item.path, _MODEL_RATE)
            if random.random() < _NOISY_SHARE:
                noise = noises[random.integers(len(noises))]
                audio = add_noise(
                    audio, np.roll(noise, random.integers(len(noise))), random.uniform(*_SNRS_DB)
                )
            soundfile.write(folder / f"{item.path.stem}.wav", audio.clip(-1, 1), _MODEL_RATE)
            writer.writerow([f"{item.path.stem}.wav", item.text])
    return folder / "manifest.csv"


def trimmed(model: HmmModel) -> HmmModel:
    """LDA's last dimensions cost time and tell little. Spotting needs no language model, and has CMUdict."""
    full = model.acoustic.mixtures
    mixtures = replace(full, means=full.means[..., :_DIMENSIONS], variances=full.variances[..., :_DIMENSIONS])
    return replace(
        model,
        transform=replace(model.transform, matrix=model.transform.matrix[:_DIMENSIONS]),
        acoustic=replace(model.acoustic, mixtures=mixtures),
        lexicon={"the": model.lexicon["the"]},
        language_model=NgramModel.word_loop(["the"]),
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        manifest, trained = _write_training_set(Path(name)), Path(name, "model")
        command = [sys.executable, "-m", "jobs.cli", "train", "hmm", str(manifest), "--out", str(trained)]
        subprocess.run([*command, *_SIZE], check=True)
        save_model(trimmed(load_model(trained)), SHIPPED_MODEL)


if __name__ == "__main__":
    main()
