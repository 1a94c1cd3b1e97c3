"""The small HMM of `rehear spot`. Run `spotting-network` after it, or the Gaussians take that one's place."""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr

from asr.hmm.model import HmmModel
from asr.hmm.storage import load_model, save_model
from asr.language.ngram import NgramModel
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from benchmarks.corpus import RATE, Reference, add_noise, read, write_manifest
from benchmarks.noises import TUNING_NOISES, make_noise
from benchmarks.processes import rehear
from recipes.output import target
from recipes.tuning_sets import training_speech

_DIMENSIONS = 30
_MODEL_RATE = 8000  # Telephone speech then needs no model of its own.
_SIZE = ("--tied-states", "600", "--components", "8", "--no-more-voices")
_NOISY_SHARE = 0.5
_SNRS_DB = (3, 20)


def _partly_noisy(speech: Sequence[Reference], folder: Path) -> Iterator[Reference]:
    random = np.random.default_rng(0)
    noises = [
        soxr.resample(make_noise(name, random, speech), RATE, _MODEL_RATE) for name in TUNING_NOISES * 4
    ]
    for each in speech:
        audio = read(each.path, _MODEL_RATE)
        if random.random() < _NOISY_SHARE:
            noise = noises[random.integers(len(noises))]
            audio = add_noise(audio, np.roll(noise, random.integers(len(noise))), random.uniform(*_SNRS_DB))
        soundfile.write(path := folder / f"{each.path.stem}.wav", audio.clip(-1, 1), _MODEL_RATE)
        yield each._replace(path=path)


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


def run(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        speech = _partly_noisy(training_speech(1 if options.quick else None), Path(scratch))
        manifest, trained = write_manifest(Path(scratch, "train.csv"), speech), Path(scratch, "model")
        rehear("train", "hmm", manifest, "--out", trained, *_SIZE)
        (folder := target(options, SHIPPED_MODEL)).mkdir(exist_ok=True)
        save_model(trimmed(load_model(trained)), folder)
