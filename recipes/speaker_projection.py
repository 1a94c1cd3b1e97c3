"""A speaker projection and its network for overlap. It needs PyTorch.

The voices are those of librispeech-train and of all Common Voice sentences, on which no speakers are scored.
"""

import argparse
import pickle
from collections.abc import Collection
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.pipeline.route_table import GRANITE
from asr.pipeline.speaker_encoders import early_encoder
from asr.pipeline.speaker_models import encoder_checkpoint, signature_of
from asr.speakers.projection import FOR_BASE, FOR_GRANITE, Projection, save_projection
from asr.speakers.statistics import faster
from asr.support.arrays import Float32
from asr.training.gain.noises import log_uniform
from asr.training.speakers import (
    Example,
    drifts_of,
    examples_of,
    fit_projection,
    scene_frames,
    trimmed,
)
from asr.training.speakers_scenes import scenes
from benchmarks.cache import cached_files
from benchmarks.corpus import DATA, SPLITS, listed, read, utterances_by_speaker
from jobs.training.speakers import read_noises
from recipes.output import target
from recipes.speaker_microphones import shifts_of, steadied


class Plan(NamedTuple):
    model: str
    shipped: Path
    pace: int
    voice_s: float
    rounds: int
    cut_scenes: int
    """For `drifts_of`. Granite's attention spans only seconds, so its drifts show within each scene."""
    recorded_scenes: int
    """For `shifts_of`. Whisper's states move little with the microphone."""


# Whisper hears at double pace to halve the cost.
PLANS = {
    "granite": Plan(GRANITE.name, FOR_GRANITE, 4, 12, 1, 0, 120),
    "base": Plan("openai/whisper-base", FOR_BASE, 2, 30, 2, 200, 0),
}
QUICK = {"system": "base"}
_DEPTH, _UTTERANCES, _OVERLAP_STEPS = 3, 28, 1500
_STEP = 1 / 24  # of the frames that are kept as bytes
_UNSEEN_POSITIONS = 20_000  # The overlap network's sizes were chosen on these.


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--system", choices=PLANS, default="granite")


def run(options: argparse.Namespace) -> None:
    from recipes.overlap_network import fit_overlap

    projection = projection_without(options.system, (), options.quick)
    talkers = np.load((folder := _extracted(options.system, options.quick)) / "talkers.npy")
    frames = np.fromfile(folder / "frames", np.int8).reshape(len(talkers), -1)
    first, steps = (0, 2) if options.quick else (_UNSEEN_POSITIONS, _OVERLAP_STEPS)
    matrix, offset, layers = fit_overlap(frames[first:], talkers[first:], steps)
    path = target(options, PLANS[options.system].shipped)
    save_projection(replace(projection, overlap=(matrix / _STEP, offset, *layers)), path)


def projection_without(system: str, readers: Collection[str], quick: bool) -> Projection:
    """Fitted as the shipped one, but without those readers and the network for overlap."""
    plan, folder = PLANS[system], _extracted(system, quick)
    kept = (each for each in pickle.loads((folder / "examples").read_bytes()) if each.voice[0] not in readers)
    signature, drifts = signature_of(encoder_checkpoint(plan.model)), list(np.load(folder / "drifts.npy"))
    projection = replace(fit_projection(plan.model, signature, _DEPTH, kept, drifts), pace=plan.pace)
    return steadied(projection, np.load(folder / "shifts.npy")) if plan.recorded_scenes else projection


@cached_files
def _extracted(folder: Path, system: str, quick: bool) -> None:
    """The examples, drifts and shifts; and the talkers and frames, as bytes, of a round's worth of scenes."""
    plan = PLANS[system]
    encoder = early_encoder(encoder_checkpoint(plan.model), _DEPTH, plan.pace, language="")
    noises = [clip for name in ("ambience", "music") for clip in read_noises(DATA / name, [])]
    examples, talkers, voices, rng = list[Example](), [], _voices(quick), np.random.default_rng(0)
    rounds = (
        scenes(voices, noises, 4 if quick else plan.voice_s, seed)
        for seed in range(1 if quick else plan.rounds)
    )
    with open(folder / "frames", "wb") as kept:
        for number, scene in enumerate(chain.from_iterable(rounds)):
            if system == "granite":  # It hears a quiet recording as it is.
                scene.samples[:] *= log_uniform(rng, 0.15, 1.5)
            frames, weights = scene_frames(scene, encoder)
            examples += examples_of(scene, number, frames, weights)
            if number % plan.rounds == 0:
                talkers.append(faster(scene.talkers, plan.pace))
                steps = np.rint(frames[:: plan.pace][: len(talkers[-1])] / _STEP)
                steps.clip(-127, 127).astype(np.int8).tofile(kept)
    cut = islice(scenes(voices, noises, plan.voice_s, plan.rounds), 2 if quick else plan.cut_scenes)
    drifts = [each for scene in cut for each in drifts_of(scene, rng.uniform(0.15, 0.85), encoder)]
    np.save(folder / "drifts.npy", drifts)
    again = islice(scenes(voices, noises, plan.voice_s, plan.rounds), 2 if quick else plan.recorded_scenes)
    np.save(folder / "shifts.npy", shifts_of(again, encoder))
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
