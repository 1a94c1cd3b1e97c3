"""Fits the speaker projection: linear discriminant analysis of seconds of speech, pooled from an encoder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice, pairwise
from typing import NamedTuple

import numpy as np
import scipy.linalg

from asr.errors import InputError
from asr.features.mel import RATE
from asr.records import Seconds
from asr.segmentation.window import Window
from asr.speakers.embedded_words import weighted_means
from asr.speakers.projection import CHANNEL_AXES, VOICE_AXES, Projection
from asr.speakers.statistics import POSITION_S, EarlyEncoder, pooled, slower, voice_weights
from asr.support.arrays import Float32, Floats
from asr.training.speakers_scenes import Scene, scenes

FEWEST_SPEAKERS = 10
_ROUNDS = 2  # from one, the map learns which noises each voice happened to meet; a third adds nothing
_DEEPEST_LAYER = 3  # later ones made the embedding worse
_DIMENSIONS = 192
_SHRINKAGE = 0.6  # with less, it learns the training voices; with more, it hears the room
# In one recording, a speaker's microphone and place help to tell them. The traits' voice must do without.
_CHANNEL_SHARE, _VOICE_CHANNEL_SHARE, _VOICE_SHRINKAGE = 0.05, 0.5, 0.1
_DRIFT_S = 2.0  # A drift lasts through a window, so it counts as the variation of several seconds.
_LEAST_VOICE_S = 0.15
_MOST_SPEAKER_WEIGHT_S = 30.0
_STEP = RATE // 50


class Example(NamedTuple):
    """About a second of one speaker at one speed."""

    voice: tuple[str, float]
    scene: int
    channel: int
    features: Float32
    seconds: float


class Spread(NamedTuple):
    """How the features vary."""

    means: Floats  # (voices, features)
    seconds: Floats  # (voices,)
    in_a_scene: Floats
    """The covariance of a second of one voice, which comes from what it says."""
    between_scenes: Floats
    """The same of a voice's means in its scenes, which adds their channels."""


def depth_for(layer_count: int) -> int:
    return min(_DEEPEST_LAYER, layer_count // 2)


def mixed_examples(
    voices: Mapping[str, Sequence[Float32]],
    noises: Sequence[Float32],
    voice_s: Seconds,
    encoder: EarlyEncoder,
) -> Iterator[Example]:
    """Of scenes that hold up to `voice_s` of each speaker at each speed, in each of `_ROUNDS`."""
    for number, scene in enumerate(
        chain(*(scenes(voices, noises, voice_s, seed) for seed in range(_ROUNDS)))
    ):
        yield from examples_of(scene, number, *scene_frames(scene, encoder))


def scene_frames(scene: Scene, encoder: EarlyEncoder) -> tuple[Float32, Float32]:
    """Each position's features, and how far it holds one voice alone."""
    window, count = Window(scene.samples), len(scene.talkers)
    frames, weights = (
        np.concatenate(list(encoder.features(window))),
        voice_weights(window.mel_power(encoder.bins)),
    )
    return slower(frames, encoder.pace, count), weights[:count] * (1.001 - scene.talkers[:, 1])


def examples_of(scene: Scene, number: int, frames: Float32, weights: Float32) -> Iterator[Example]:
    for speaker, speed, start_s, end_s, channel in scene.turns:
        edges = np.linspace(start_s, end_s, max(1, round(end_s - start_s)) + 1)
        for features, seconds in zip(*pooled(frames, weights, np.array(list(pairwise(edges)))), strict=True):
            if seconds > _LEAST_VOICE_S:
                yield Example((speaker, speed), number, channel, features, float(seconds))


def drifts_of(scene: Scene, cut: float, encoder: EarlyEncoder) -> Iterator[Float32]:
    """How each voice's features move when the window is cut at that share, and so has less context."""
    (whole, weights), voices = scene_frames(scene, encoder), np.full(len(scene.talkers), -1)
    for number, turn in enumerate(scene.turns):
        own = next(n for n, each in enumerate(scene.turns[: number + 1]) if each[:2] == turn[:2])
        voices[round(turn.start_s / POSITION_S) : round(turn.end_s / POSITION_S)] = own
    for first, end in pairwise([0, round(cut * len(whole) / encoder.pace) * encoder.pace, len(whole)]):
        part = Scene(scene.samples[first * _STEP : end * _STEP], [], scene.talkers[first:end])
        moves = scene_frames(part, encoder)[0] - whole[first:end]
        for shares in (voices[first:end] == np.arange(len(scene.turns))[:, None]) * weights[first:end]:
            if shares.sum() * POSITION_S > 1:
                yield shares @ moves / shares.sum()


def fit_projection(
    model: str, signature: Float32, depth: int, examples: Iterable[Example], drifts: Sequence[Float32] = ()
) -> Projection:
    """With `drifts_of` some scenes, a voice is less apt to become another in the next window."""
    means, seconds, in_a_scene, between_scenes = _spread(examples)
    drift = _scatter(np.array(drifts), np.full(len(drifts), _DRIFT_S / len(drifts))) if len(drifts) else 0
    shares = np.minimum(seconds, _MOST_SPEAKER_WEIGHT_S)
    centre = np.average(means, 0, shares)
    voices = ((means - centre).T * shares) @ (means - centre)

    def within(channel_share: float) -> Floats:
        return in_a_scene + channel_share * (between_scenes - in_a_scene)

    matrix = _axes(voices, within(_CHANNEL_SHARE) + drift, _SHRINKAGE, min(_DIMENSIONS, len(means) - 1))
    traits = np.c_[
        _axes(voices, within(_VOICE_CHANNEL_SHARE), _VOICE_SHRINKAGE, VOICE_AXES),
        _axes(between_scenes, in_a_scene, _SHRINKAGE, CHANNEL_AXES),
    ]
    offset, traits_offset = ((centre @ each).astype(np.float32) for each in (matrix, traits))
    return Projection(model, signature, depth, matrix, offset, (traits, traits_offset))


def _spread(examples: Iterable[Example]) -> Spread:
    """Memory grows with the speakers, not with the examples, which come a scene at a time."""
    sums: dict[tuple[str, float], Floats] = {}
    totals: dict[tuple[str, float], float] = {}
    inner = outer = np.zeros((1, 1))
    origin, count, visits = None, 0, 0
    in_scenes = (list(own) for _, own in groupby(examples, lambda each: each.scene))
    while batch := list(chain.from_iterable(islice(in_scenes, 64))):
        features, seconds = np.array([each.features for each in batch]), np.array([e.seconds for e in batch])
        # Sums of squares around it lose no precision.
        features -= (origin := features.mean(axis=0) if origin is None else origin)
        places: dict[tuple[tuple[str, float], int, int], int] = {}
        owners = np.array([places.setdefault(each[:3], len(places)) for each in batch])
        means, lengths = weighted_means(features, seconds, owners)
        for (voice, *_), mean, length in zip(places, means, lengths, strict=True):
            sums[voice], totals[voice] = sums.get(voice, 0.0) + length * mean, totals.get(voice, 0.0) + length
        inner, outer = inner + _scatter(features - means[owners], seconds), outer + _scatter(means, lengths)
        count, visits = count + len(batch), visits + len(places)
    if min(count - visits, visits - len(sums)) < CHANNEL_AXES:
        raise InputError("there is too little speech to train on: give each speaker several seconds")
    lengths = np.array(list(totals.values()))
    means = np.array(list(sums.values())) / lengths[:, None]
    outer -= _scatter(means, lengths)
    return Spread(means + origin, lengths, inner / (count - visits), outer / (visits - len(sums)))


def _scatter(rows: Floats, weights: Floats) -> Float32:
    scaled = (rows * np.sqrt(weights)[:, None]).astype(np.float32)
    return scaled.T @ scaled


def _axes(wanted: Floats, unwanted: Floats, shrinkage: float, count: int) -> Float32:
    """Those with the most of one covariance for the other, best first, and rounded as they are stored."""
    variances, size = np.diag(unwanted), len(wanted)
    shrunk = unwanted + np.diag(shrinkage * (variances + variances.mean()) / 2)
    pair = wanted.astype(np.float32), shrunk.astype(np.float32)
    axes = scipy.linalg.eigh(*pair, subset_by_index=(size - count, size - 1))[1]
    return axes[:, ::-1].astype(np.float16).astype(np.float32)


def trimmed(samples: Float32) -> Float32:
    """Without the quiet at either end. Empty if less than half a second is left."""
    power = (samples[: len(samples) // _STEP * _STEP].reshape(-1, _STEP) ** 2).mean(axis=1)
    loud = np.flatnonzero(power > 0.02 * np.quantile(power, 0.95) + 1e-12) if len(power) else np.zeros(0, int)
    if not len(loud) or (loud[-1] - loud[0]) * _STEP < RATE / 2:
        return samples[:0]
    return samples[max(loud[0] - 3, 0) * _STEP : (loud[-1] + 4) * _STEP]
