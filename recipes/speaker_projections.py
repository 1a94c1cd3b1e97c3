"""The speaker projections, from the voices of librispeech-train and of the `tune` sentences."""

import argparse
import tempfile
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from asr.settings import Settings
from asr.speakers.projection import load_projection, save_projection
from asr.training.speakers import Example, depth_for, discriminant, mixed_examples
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.early_layers import EarlyLayers
from benchmarks.cache import cached_files
from benchmarks.corpus import DATA, listed, utterances, write_manifest
from benchmarks.speakers import SIZES, model_file
from benchmarks.systems import fingerprint
from jobs.training.speakers import read_noises, read_voices, train_speakers
from recipes.output import target

QUICK = {"models": ["tiny"]}
_VOICE_S, _QUICK_VOICE_S = 70, 2
_NOISES = (DATA / "ambience", DATA / "music")


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--models", nargs="+", choices=SIZES, default=SIZES)


def run(options: argparse.Namespace) -> None:
    for size in options.models:
        with tempfile.TemporaryDirectory() as scratch:
            manifest, voice_s = _voices(Path(scratch), options.quick)
            train_speakers(manifest, target(options, model_file(size)), size, _NOISES, voice_s)


def projection_without(size: str, readers: Collection[str], quick: bool) -> Path:
    """Fitted as the shipped one, but without those readers."""
    return _fit_without(size, readers, quick, fingerprint(Settings(model=size))) / "projection.npz"


@cached_files
def _fit_without(folder: Path, size: str, readers: Collection[str], quick: bool, _fingerprint: str) -> None:
    matrix, offset = discriminant(each for each in _examples(size, quick) if each.voice[0] not in readers)
    shipped = load_projection(model_file(size))
    save_projection(replace(shipped, matrix=matrix, offset=offset), folder / "projection.npz")


def _voices(folder: Path, quick: bool) -> tuple[str, float]:
    """Their manifest, and the seconds to use of each."""
    speech = utterances("librispeech-train") + ([] if quick else listed("languages", "tune"))
    return str(write_manifest(folder / "voices.csv", speech)), _QUICK_VOICE_S if quick else _VOICE_S


@lru_cache(maxsize=1)
def _examples(size: str, quick: bool) -> list[Example]:
    with tempfile.TemporaryDirectory() as scratch:
        manifest, voice_s = _voices(Path(scratch), quick)
        voices = read_voices(manifest, 2 * voice_s, [])
    noises = [clip for folder in _NOISES for clip in read_noises(folder, [])]
    checkpoint = find_checkpoint(size)
    encode = EarlyLayers(checkpoint, depth_for(checkpoint.config["encoder_layers"]))
    return list(mixed_examples(voices, noises, voice_s, checkpoint.config["num_mel_bins"], encode))
