"""What the spotting network learns from: librispeech-train in many conditions, with the HMM's states.

Rain, waves, crickets and music are kept out, so that the `tune` clips have noises that it never heard.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soxr
from scipy.signal import butter, sosfilt

from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.storage import load_model
from asr.keywords.sounds import pronunciations
from asr.keywords.spelling import tokens_of
from asr.pipeline.spotting.denoising import denoised_power
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.states.graph_builder import GraphBuilder
from benchmarks.corpus import DATA, RATE, Reference, add_noise, read, readers
from benchmarks.noises import make_noise
from recipes.tuning_sets import in_a_room, training_speech

_MFCC = Mfcc(8000)
_VERSIONS = 3
_MADE_NOISES = ("talkers", "roar", "motor") * 6 + ("baby", "fire")
_AMBIENCE = ("birds", "city", "city", "fireplace", "wind")
_TELEPHONE_BAND = butter(4, (250, 3500), "bandpass", fs=_MFCC.sample_rate, output="sos")


class Example(NamedTuple):
    """Log mel powers before and after the gain network, and each frame's state."""

    noisy: np.ndarray
    cleaned: np.ndarray
    states: np.ndarray


def training_examples(limit: int | None) -> Iterator[Example]:
    """Of all utterances, or of so many of each reader."""
    random, speech = np.random.default_rng(0), training_speech()
    made = (make_noise(name, random, speech) for name in _MADE_NOISES)
    noises = [soxr.resample(noise.astype(np.float32), RATE, _MFCC.sample_rate) for noise in made]
    noises += (read(DATA / "ambience" / f"{name}.flac", _MFCC.sample_rate) for name in _AMBIENCE)
    for speaker, spoken in readers(held_out=False).items():
        own = np.random.default_rng(int(speaker))
        yield from (
            _example(*pair, noises, own) for pair in _aligned(spoken[:limit]) for _ in range(_VERSIONS)
        )


def _aligned(items: list[Reference]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    model = load_model(SHIPPED_MODEL)
    for item in items:
        samples, tokens = read(item.path, _MFCC.sample_rate), tokens_of(item.text)
        builder = GraphBuilder({token: pronunciations((token,), 3) for token in tokens}, model.acoustic.tying)
        features = model.transform.apply(_MFCC.statics(samples))
        yield samples, model.acoustic.align(builder.transcript(tokens), features, beam=300).states


def _faster(samples: np.ndarray, speed: float) -> np.ndarray:
    return soxr.resample(samples, _MFCC.sample_rate * speed, _MFCC.sample_rate, "MQ")


def _example(
    clean: np.ndarray, states: np.ndarray, noises: list[np.ndarray], random: np.random.Generator
) -> Example:
    speed, is_noisy = random.uniform(0.86, 1.18), random.random() < 0.7
    samples = _faster(clean, speed)
    if random.random() < 0.25:
        samples = in_a_room(samples, random)
    if is_noisy:
        noise = noises[random.integers(len(noises))]
        piece = noise.take(random.integers(len(noise)) + np.arange(len(samples)), mode="wrap")
        samples = add_noise(samples, _faster(piece, random.uniform(0.7, 1.4)), random.uniform(-2, 18))
    if random.random() < 0.2:
        samples = sosfilt(_TELEPHONE_BAND, samples)
    power = _MFCC.power_spectrum(samples)
    # Some stay as they are, since a job may turn the gain network off.
    cleaned = denoised_power(_MFCC, samples, power, None if is_noisy and random.random() < 0.9 else False)
    own = states.take(np.rint(np.arange(len(power)) * speed).astype(int), mode="clip")
    before, after = (_MFCC.log_mel_of_power(each).astype(np.float16) for each in (power, cleaned))
    return Example(before, after, own.astype(np.int16))
