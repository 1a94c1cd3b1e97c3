"""The second pass's phone states, gain network and refiner. It needs the `train` extra."""

import argparse
import shutil
import tempfile
from pathlib import Path

from asr.denoise import MODEL_FILES
from asr.denoise.onnx_model import MODELS
from benchmarks.corpus import write_manifest
from benchmarks.processes import rehear
from recipes.output import target
from recipes.tuning_sets import training_speech

_TINY = """--noise-clips 4 --steps 2 --tuning-steps 1 --tuning-model tiny --first-pass-utterances 2
    --refiner-steps 2 --refiner-tuning-steps 1"""


def run(options: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        manifest = write_manifest(Path(scratch, "train.csv"), training_speech(1 if options.quick else None))
        rehear("train", "phone-states", manifest, "--out", out := Path(scratch, "models"))
        rehear("train", "gain", manifest, "--out", out, *_TINY.split() * options.quick)
        for name in MODEL_FILES:
            shutil.copyfile(out / name, target(options, MODELS / name))
