"""Training speech priors and noise models. Both return a message for each input that was left out."""

import random
from collections.abc import Sequence
from pathlib import Path

from asr.errors import InputError, ModelError
from asr.features.mel import FRAME_RATE
from asr.hmm.enhancement.noise import train_noise_model
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.model import HmmModel
from asr.hmm.storage import load_model
from asr.hmm.training.priors import train_enhancement
from jobs.planning.sources import Listing
from jobs.storage import canonical
from jobs.training.reading import audible, read_opening
from jobs.training.shards import read_statics
from jobs.training.transcripts import known_examples, noting, read_examples, readable, summarise

_NOISE_S_A_RECORDING = 300
_NOISE_S = 3600
_LEAST_NOISE_S = 0.5


def train_prior(manifest: str, folder: Path, components: int) -> list[str]:
    model, _ = _load(folder)
    examples, faults = read_examples(manifest)
    random.Random(0).shuffle(examples)
    known = known_examples(examples, model.lexicon, faults)
    spoken = readable(known, lambda uri: read_statics(uri, model.front_end), faults)
    train_enhancement(model, spoken, folder, components)
    return faults


def train_noise(sources: Sequence[str], folder: Path, out: Path) -> list[str]:
    _, mfcc = _load(folder)
    listing = Listing([canonical(source) for source in sources], dest=str(out))
    listing.check_sources()
    recordings, faults, frames = [], list[str](), 0
    for entry in listing:
        with noting(faults):
            samples = read_opening(entry.uri, _NOISE_S_A_RECORDING, mfcc.sample_rate)
            recordings.append(mfcc.statics(audible(entry.uri, samples, _LEAST_NOISE_S, mfcc.sample_rate)))
            frames += len(recordings[-1])
        if frames >= _NOISE_S * FRAME_RATE:
            break
    if not recordings:
        raise InputError(summarise([f"{', '.join(sources)}: no recording of noise can be used", *faults]))
    train_noise_model(recordings).save(out, mfcc.dct, mfcc.sample_rate)
    return faults


def _load(folder: Path) -> tuple[HmmModel, Mfcc]:
    model = load_model(folder)
    if not isinstance(model.front_end, Mfcc):
        raise ModelError(f"{folder}: enhancement needs the mfcc front end, not {model.front_end.name}")
    return model, model.front_end
