"""The second pass's adapter for whisper-base or small, in 100 core-minutes. It needs the `train` extra.

Rain and waves are left out, as the test sets have noises of their kind. The shipped adapter of base had
lighter rooms and unclipped gradients for its first 44 minutes, so a rerun differs a little.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

from asr.denoise.onnx_model import MODELS
from benchmarks.corpus import DATA, listed, write_manifest
from benchmarks.processes import rehear
from recipes.output import target
from recipes.tuning_sets import training_speech

_HELD_OUT_NOISES = ("rain", "waves")
_STRENGTHS = {"base": 1, "small": 0.6}


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--model", choices=_STRENGTHS, default="base")


def run(options: argparse.Namespace) -> None:
    speech = training_speech() + listed("conversations", "tune") + listed("languages", "tune")
    noises = sorted(path for folder in ("ambience", "music") for path in (DATA / folder).glob("*.flac"))
    flags = [f"--noise={path}" for path in noises if path.stem not in _HELD_OUT_NOISES]
    flags += ["--afresh", f"--strength={_STRENGTHS[options.model]}", *["--budget=5s"] * options.quick]
    with tempfile.TemporaryDirectory() as scratch:
        manifest = write_manifest(Path(scratch, "train.csv"), speech[:10] if options.quick else speech)
        rehear("train", "adapter", manifest, "--model", options.model, "--out", scratch, *flags)
        for path in Path(scratch).glob("adapter-*.npz"):
            shutil.copyfile(path, target(options, MODELS / path.name))
