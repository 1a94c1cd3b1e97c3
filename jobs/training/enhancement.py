"""Training speech priors and noise models. Both return a message for each input that was left out."""

import random
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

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
from jobs.training.shards import load_corpus
from jobs.training.transcripts import Example, read_examples, summarise

_NOISE_S_A_RECORDING = 300
_NOISE_S = 3600
_LEAST_NOISE_S = 0.5


def train_prior(manifest: str, folder: Path, components: int) -> list[str]:
    model, _ = _load(folder)
    examples, faults = read_examples(manifest)
    random.Random(0).shuffle(examples)
    train_enhancement(model, _spoken(examples, model, faults), folder, components)
    return faults


def train_noise(sources: Sequence[str], folder: Path, out: Path) -> list[str]:
    _, mfcc = _load(folder)
    listing = Listing([canonical(source) for source in sources], dest=str(out))
    listing.check_sources()
    recordings, faults, frames = [], [], 0
    for entry in listing:
        try:
            recordings.append(_noise_cepstra(entry.uri, mfcc))
        except (InputError, OSError) as error:
            faults.append(str(error))
            continue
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


def _spoken(
    examples: Sequence[Example], model: HmmModel, faults: list[str]
) -> Iterator[tuple[np.ndarray, Sequence[str]]]:
    """One at a time, because training stops reading when it has enough."""
    found = False
    for example in examples:
        if unknown := [word for word in example.words if word not in model.lexicon]:
            faults.append(f"{example.origin}: the word {unknown[0]!r} is not in the model's lexicon")
            continue
        with load_corpus([example], model.front_end) as (corpus, unreadable):
            faults += unreadable
            for utterance in corpus.map(list)[0]:
                found = True
                yield utterance.statics, utterance.words
    if not found:
        raise InputError(summarise(["no recording can be used", *faults]))


def _noise_cepstra(uri: str, mfcc: Mfcc) -> np.ndarray:
    samples = read_opening(uri, _NOISE_S_A_RECORDING, mfcc.sample_rate)
    return mfcc.statics(audible(uri, samples, _LEAST_NOISE_S, mfcc.sample_rate))
