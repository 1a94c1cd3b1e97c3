"""Fits the speaker projection: linear discriminant analysis of seconds of speech, pooled from an encoder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from asr.errors import InputError
from asr.features.mel import RATE
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.speakers.embedding import EncoderLayers
from asr.speakers.statistics import frame_features, pooled, voice_weights
from asr.support.arrays import Float32, Floats
from asr.training.speakers_scenes import Turn, scenes

FEWEST_SPEAKERS = 10
_ROUNDS = 2  # from one, the map learns which noises each voice happened to meet; a third adds nothing
_DEEPEST_LAYER = 3  # later ones made the embedding worse
_DIMENSIONS = 64
_SHRINKAGE = 0.2  # with less, it learns the training voices; with more, it hears the room
_LEAST_VOICE_S = 0.15
_MOST_SPEAKER_WEIGHT_S = 30.0 * _ROUNDS
_STEP = RATE // 50


class Example(NamedTuple):
    """About a second of one speaker at one speed."""

    voice: tuple[str, float]
    features: Float32
    seconds: float


def depth_for(layer_count: int) -> int:
    return min(_DEEPEST_LAYER, layer_count // 2)


def mixed_examples(
    voices: Mapping[str, Sequence[Float32]],
    noises: Sequence[Float32],
    voice_s: Seconds,
    bins: int,
    encode: EncoderLayers,
) -> Iterator[Example]:
    """Of scenes that hold up to `voice_s` of each speaker at each speed, in each of `_ROUNDS`."""
    for seed in range(_ROUNDS):
        for samples, turns in scenes(voices, noises, voice_s, seed):
            yield from examples_of(Window(samples).mel_power(bins), turns, encode)


def examples_of(power: Float32, turns: Iterable[Turn], encode: EncoderLayers) -> Iterator[Example]:
    """Of one scene's mel powers."""
    (frames,), weights = frame_features(power, encode(power), len(power)), voice_weights(power)
    for speaker, speed, start_s, end_s in turns:
        edges = np.linspace(start_s, end_s, max(1, round(end_s - start_s)) + 1)
        for features, seconds in zip(*pooled(frames, weights, np.array(list(pairwise(edges)))), strict=True):
            if seconds > _LEAST_VOICE_S:
                yield Example((speaker, speed), features, float(seconds))


def discriminant(examples: Iterable[Example]) -> tuple[Float32, Float32]:
    """The matrix and the offset of a `Projection`. Memory grows with the speakers, not with the examples."""
    sums: dict[tuple[str, float], Floats] = {}
    totals: dict[tuple[str, float], float] = {}
    scatter, origin, count, remaining = np.zeros((1, 1)), np.zeros(0, np.float32), 0, iter(examples)
    while batch := list(islice(remaining, 2048)):
        features = np.array([each.features for each in batch])
        origin = origin if count else features.mean(axis=0)  # Sums of squares around it lose no precision.
        features -= origin
        for (voice, _, seconds), row in zip(batch, features, strict=True):
            sums[voice] = sums.get(voice, 0.0) + seconds * row.astype(float)
            totals[voice] = totals.get(voice, 0.0) + seconds
        features *= np.sqrt([[each.seconds] for each in batch], dtype=np.float32)
        scatter, count = scatter + features.T @ features, count + len(batch)
    if count < len(sums) + _DIMENSIONS / 2:
        raise InputError("there is too little speech to train on: give each speaker several seconds")
    weights = np.array(list(totals.values()))
    means = np.array(list(sums.values())) / weights[:, None]
    within = (scatter - (means.T * weights) @ means) / (count - len(means))
    within[np.diag_indices_from(within)] += _SHRINKAGE * (np.diag(within) + np.diag(within).mean()) / 2
    shares = np.minimum(weights, _MOST_SPEAKER_WEIGHT_S)
    centre, root = np.average(means, 0, shares), scipy.linalg.cholesky(within, lower=True)
    spread = scipy.linalg.solve_triangular(root, (means - centre).T * np.sqrt(shares), lower=True)
    axes = np.linalg.svd(spread, full_matrices=False)[0][:, : min(_DIMENSIONS, len(means) - 1)]
    matrix = scipy.linalg.solve_triangular(root.T, axes).astype(np.float16).astype(np.float32)
    return matrix, ((origin + centre) @ matrix).astype(np.float32)


def trimmed(samples: Float32) -> Float32:
    """Without the quiet at either end. Empty if less than half a second is left."""
    power = (samples[: len(samples) // _STEP * _STEP].reshape(-1, _STEP) ** 2).mean(axis=1)
    loud = np.flatnonzero(power > 0.02 * np.quantile(power, 0.95) + 1e-12) if len(power) else np.zeros(0, int)
    if not len(loud) or (loud[-1] - loud[0]) * _STEP < RATE / 2:
        return samples[:0]
    return samples[max(loud[0] - 3, 0) * _STEP : (loud[-1] + 4) * _STEP]
