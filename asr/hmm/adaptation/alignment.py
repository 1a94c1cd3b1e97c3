"""The frames that adaptation learns from, and their states."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from asr.hmm.front_ends.transform import FeatureTransform
from asr.hmm.training.corpus import Shard, Utterance
from asr.hmm.training.statistics import Statistics
from asr.states.acoustic import AcousticModel
from asr.states.trellis import NoPathError
from asr.support.arrays import Float32, Float64, Indices

BEAM = 400.0
"""Wider than in training, because the model does not fit the speech yet."""


class Aligned(NamedTuple):
    """`frames` are the trusted ones among the rows of `features`, and `states` theirs."""

    utterance: Utterance
    features: Float32
    frames: Indices
    states: Indices


def align_shard(shard: Shard, transform: FeatureTransform, acoustic: AcousticModel) -> Iterator[Aligned]:
    """The utterances whose words fit their frames. A pause is trusted if the word before it is."""
    for utterance in shard:
        if graph := utterance.graph:
            with suppress(NoPathError):
                features = transform.apply(utterance.statics)
                path = acoustic.align(graph, features, beam=BEAM)
                frames = np.arange(len(features), dtype=np.int32)
                if utterance.trusted is not None:
                    words = np.maximum.accumulate(np.maximum(graph.labels[path.nodes], 0))
                    frames = frames[np.array(utterance.trusted)[words]]
                yield Aligned(utterance, features, frames, path.states[frames])


def trusted_statistics(shard: Shard, transform: FeatureTransform, acoustic: AcousticModel) -> Statistics:
    statistics = Statistics.empty(acoustic.mixtures)
    for _, features, frames, states in align_shard(shard, transform, acoustic):
        statistics.add(acoustic.mixtures, features, frames, states)
    return statistics


def counts_and_sums(statistics: Statistics) -> tuple[Float64, Float64]:
    """Each Gaussian's frames as (states, components, 1), and the sum of their features."""
    dimensions = statistics.moments.shape[2] // 2
    return statistics.moments[:, :, :1], statistics.moments[:, :, 1 : 1 + dimensions]
