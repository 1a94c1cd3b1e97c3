"""The logistic model that says whether two clusters are two speakers."""

from typing import NamedTuple

import numpy as np

from asr.speakers.embedded_words import TINY_S, Words, numbered, unit
from asr.speakers.projection import VOICE_AXES
from asr.speakers.resegmentation import Labels
from asr.support.arrays import Floats

_PIECE_S, _PHRASE_S = 1.2, 2.0
_BRIEF_S, _SHORT_VOICE_S = 4.0, 30.0
_AMPLE_S = 40.0  # tuning meets few longer pairs, and one voice must not become two by talking on
_ANSWER_ODDS = 0.6  # only a pause after a question is over it
_PRIOR_PIECES, _PRIOR_VARIANCE = 150, 0.8
_LEADING_AXES = 16
_TURN_S, _MANY_TURNS = 0.25, 12


class MergingWeights(NamedTuple):
    """What each feature of a pair of clusters adds to the log odds of two speakers. Most are logarithms."""

    bias: float = 0.0
    angle: float = 0.0
    """Between their mean embeddings."""
    short_angle: float = 0.0
    """The same, fading as the recording has more voice."""
    whitened_angle: float = 0.0
    """The same in the recording's `own_metric`."""
    leading_distance: float = 0.0
    """Along the first axes, which in a projection tell most."""
    spread: float = 0.0
    """Of all phrases around their clusters' means."""
    lesser_length: float = 0.0
    brevity: float = 0.0
    """How few seconds both rest on."""
    lumpiness: float = 0.0
    """How few stretches of talk both rest on."""
    turn_rate: float = 0.0
    """How often they alternate, for a second of the lesser. An "Okay." before a question goes one way."""
    turn_taking: float = 0.0
    """From 0 to 1: how far they answer each other's questions."""
    voice_angle: float = 0.0
    """Along the axes that a room or line hardly moves."""
    voice_distance: float = 0.0
    channel_distance: float = 0.0
    """Along those that it moves most."""
    turns: float = 0.0
    """How often the talk passes between them, whoever speaks meanwhile."""
    crowd: float = 0.0
    """How many others each might be linked to. Merging has too many clusters to tell."""
    room_distance: float = 0.0
    """`channel_distance` without its first axis, the telephone's band, which would drown a change of room."""


class PairFeatures:
    """Of one recording. With `adapts`, its metric is estimated from the first `labels`."""

    def __init__(self, words: Words, labels: Labels, adapts: bool) -> None:
        self._words, self._stretches, self._phrases = words, words.groups(np.inf), words.groups(_PHRASE_S)
        self.metric = own_metric(words, labels, self._stretches) if adapts else np.eye(words.vectors.shape[1])

    def __call__(self, labels: Labels) -> Floats:
        """(clusters, clusters, features), in the order of `MergingWeights`."""
        words = self._words
        means, seconds = words.means(labels)
        shares = np.zeros((len(means), self._stretches[-1] + 1))
        np.add.at(shares, (labels, self._stretches), np.maximum(words.seconds, TINY_S) / seconds[labels])
        lumpiness, brevity = (shares**2).sum(axis=1), _BRIEF_S / seconds
        lesser_s, angles = np.minimum(seconds[:, None], seconds), _log_angles(means)
        changes = _transitions(labels, np.arange(1, len(labels)))
        features = {
            "bias": 1.0,
            "angle": angles,
            "short_angle": angles * _SHORT_VOICE_S / (_SHORT_VOICE_S + seconds.sum()),
            "whitened_angle": _log_angles(means @ self.metric),
            "leading_distance": _log_distances(means[:, :_LEADING_AXES]),
            "spread": self._log_spread(labels, means, seconds),
            "lesser_length": np.log(np.minimum(lesser_s, _AMPLE_S) + 0.5),
            "brevity": np.log1p(brevity[:, None] + brevity),
            "lumpiness": np.log1p(lumpiness[:, None] + lumpiness),
            "turn_rate": np.log((2 * np.minimum(changes, changes.T) + 0.5) / (lesser_s + 2)),
            "turn_taking": _turn_taking(labels, words.change_odds),
        }
        if words.traits.size:
            voices, channels = np.split(words.means(labels, words.traits)[0], [VOICE_AXES], axis=1)
            features |= {
                "voice_angle": _log_angles(voices),
                "voice_distance": _log_distances(voices),
                "channel_distance": _log_distances(channels),
                "room_distance": _log_distances(channels[:, 1:]),
                "turns": np.log(np.clip(_passes(labels, words.seconds), 1, _MANY_TURNS)),
            }
        return np.stack(np.broadcast_arrays(*(features.get(n, 0.0) for n in MergingWeights._fields)), axis=-1)

    def _log_spread(self, labels: Labels, means: Floats, seconds: Floats) -> float:
        """The deviation of a second of voice along an axis, drawn towards 1 where phrases are few."""
        phrase_means, phrase_seconds = self._words.means(numbered(self._phrases * len(means) + labels))
        scatter = phrase_seconds @ (phrase_means**2).mean(axis=1) - seconds @ (means**2).mean(axis=1)
        return float(np.log((max(scatter, 0) + 3) / (len(phrase_means) - len(means) + 3)) / 2)


def own_metric(words: Words, labels: Labels, stretches: Labels) -> Floats:
    """The matrix that whitens how a voice varies within a stretch. That is largely the recording's noise."""
    wholes = numbered(stretches * (labels.max() + 1) + labels)
    pieces = numbered(words.groups(_PIECE_S) * (wholes.max() + 1) + wholes)
    owners = np.zeros(pieces.max() + 1, np.int64)
    owners[pieces] = wholes
    (means, seconds), identity = words.means(pieces), np.eye(words.vectors.shape[1])
    residuals = (means - words.means(wholes)[0][owners]) * np.sqrt(seconds)[:, None]
    scatter, freedom = residuals.T @ residuals, pieces.max() - wholes.max()
    variance = (np.trace(scatter) / len(scatter) + 5 * _PRIOR_VARIANCE) / (freedom + 5)
    values, axes = np.linalg.eigh((scatter + _PRIOR_PIECES * variance * identity) / (freedom + _PRIOR_PIECES))
    return axes / np.sqrt(values)


def _log_distances(means: Floats) -> Floats:
    lengths = (means**2).sum(axis=1)
    return np.log(np.maximum(lengths[:, None] + lengths - 2 * means @ means.T, 1e-6)) / 2


def _log_angles(means: Floats) -> Floats:
    directions = unit(means)
    return np.log(1.001 - directions @ directions.T) / 2


def _transitions(labels: Labels, places: Labels) -> Floats:
    """(clusters, clusters): how often a word at one of `places` is the column's and follows the row's."""
    counts = np.zeros((labels.max() + 1,) * 2)
    np.add.at(counts, (labels[places - 1], labels[places]), 1)
    return counts


def _passes(labels: Labels, seconds: Floats) -> Floats:
    """(clusters, clusters): how often one's run of words is followed by the other's before its own next."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    runs = labels[starts[np.add.reduceat(seconds, starts) > _TURN_S]]
    counts, latest = np.zeros((labels.max() + 1,) * 2), np.full(labels.max() + 1, -1)
    for place, label in enumerate(runs.tolist()):
        counts[label] += latest > latest[label]
        latest[label] = place
    return counts + counts.T


def _turn_taking(labels: Labels, change_odds: Floats) -> Floats:
    """(clusters, clusters), from 0 to 1: how far two clusters answer each other's questions."""
    counts = _transitions(labels, np.flatnonzero(change_odds > _ANSWER_ODDS))
    changes, stays = counts + counts.T, np.diag(counts)[:, None] + np.diag(counts)
    return np.clip((changes - 2 * stays) / (changes + stays + 8), 0, 1)
