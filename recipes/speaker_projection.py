"""The speaker projection and its network for overlap. It needs PyTorch.

The voices are those of librispeech-train and of all Common Voice sentences, on which no speakers are scored.
"""

import argparse
import pickle
from collections.abc import Collection
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from asr.pipeline.speaker_models import signature_of
from asr.speakers.projection import SHIPPED, Projection, save_projection
from asr.speakers.statistics import faster
from asr.support.arrays import Float32
from asr.training.speakers import (
    Example,
    depth_for,
    drifts_of,
    examples_of,
    fit_projection,
    scene_frames,
    trimmed,
)
from asr.training.speakers_scenes import scenes
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.early_layers import EarlyLayers
from benchmarks.cache import cached_files
from benchmarks.corpus import DATA, SPLITS, listed, read, utterances_by_speaker
from jobs.training.speakers import read_noises
from recipes.output import target

_MODEL = "openai/whisper-base"
_PACE = 2  # It halves the cost.
_VOICE_S, _ROUNDS, _UTTERANCES, _OVERLAP_STEPS = 30, 2, 28, 1500
_CUT_SCENES = 200
_STEP = 1 / 24  # of the frames that are kept as bytes
_UNSEEN_POSITIONS = 20_000  # The overlap network's sizes were chosen on these.


def run(options: argparse.Namespace) -> None:
    from recipes.overlap_network import fit_overlap

    projection = projection_without((), options.quick)
    talkers = np.load(_extracted(options.quick) / "talkers.npy")
    frames = np.fromfile(_extracted(options.quick) / "frames", np.int8).reshape(len(talkers), -1)
    first, steps = (0, 2) if options.quick else (_UNSEEN_POSITIONS, _OVERLAP_STEPS)
    matrix, offset, layers = fit_overlap(frames[first:], talkers[first:], steps)
    save_projection(replace(projection, overlap=(matrix / _STEP, offset, *layers)), target(options, SHIPPED))


def projection_without(readers: Collection[str], quick: bool) -> Projection:
    """Fitted as the shipped one, but without those readers and the network for overlap."""
    checkpoint, examples = (
        find_checkpoint(_MODEL),
        pickle.loads((_extracted(quick) / "examples").read_bytes()),
    )
    drifts = list(np.load(_extracted(quick) / "drifts.npy"))
    kept = (each for each in examples if each.voice[0] not in readers)
    depth = depth_for(checkpoint.config["encoder_layers"])
    return replace(fit_projection(_MODEL, signature_of(checkpoint), depth, kept, drifts), pace=_PACE)


@cached_files
def _extracted(folder: Path, quick: bool) -> None:
    """The examples and drifts; and every second scene's talkers, and frames as bytes."""
    checkpoint = find_checkpoint(_MODEL)
    encode, bins = (
        EarlyLayers(checkpoint, depth_for(checkpoint.config["encoder_layers"]), padded=False),
        checkpoint.config["num_mel_bins"],
    )
    noises = [clip for name in ("ambience", "music") for clip in read_noises(DATA / name, [])]
    examples, talkers, voices = list[Example](), [], _voices(quick)
    rounds = (
        scenes(voices, noises, 4 if quick else _VOICE_S, seed) for seed in range(1 if quick else _ROUNDS)
    )
    with open(folder / "frames", "wb") as kept:
        for number, scene in enumerate(chain.from_iterable(rounds)):
            frames, weights = scene_frames(scene, bins, encode, _PACE)
            examples += examples_of(scene, number, frames, weights)
            if number % 2 == 0:
                talkers.append(faster(scene.talkers, _PACE))
                steps = np.rint(frames[::_PACE][: len(talkers[-1])] / _STEP)
                steps.clip(-127, 127).astype(np.int8).tofile(kept)
    rng = np.random.default_rng(0)
    cut = islice(scenes(voices, noises, _VOICE_S, _ROUNDS), 2 if quick else _CUT_SCENES)
    drifts = [
        each for scene in cut for each in drifts_of(scene, rng.uniform(0.15, 0.85), bins, encode, _PACE)
    ]
    np.save(folder / "drifts.npy", drifts)
    (folder / "examples").write_bytes(pickle.dumps(examples))
    np.save(folder / "talkers.npy", np.concatenate(talkers))


def _voices(quick: bool) -> dict[str, list[Float32]]:
    """A reader's utterances are from all over what they read."""
    readers = list(utterances_by_speaker("librispeech-train").values())[: 12 if quick else None]
    spoken = [
        each for own in readers for each in own[:: max(len(own) // 24, 1)][: 1 if quick else _UTTERANCES]
    ]
    for split in () if quick else SPLITS:
        spoken += listed("languages", split) + listed("dutch-portuguese", split)
    voices: dict[str, list[Float32]] = {}
    for each in spoken:
        if len(speech := trimmed(read(each.path))):
            voices.setdefault(each.speaker, []).append(speech)
    return voices
