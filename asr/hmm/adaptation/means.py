"""Moving the Gaussians' means towards new speech: each by itself (MAP), or in classes (MLLR)."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.hmm.adaptation.alignment import counts_and_sums, trusted_statistics
from asr.hmm.model import HmmModel
from asr.hmm.training.corpus import Corpus, merged
from asr.hmm.training.statistics import Statistics
from asr.states.acoustic import AcousticModel
from asr.states.tying import SILENCE
from asr.support.arrays import Float64, Mask

Estimator = Callable[[AcousticModel, Statistics], Float64]

_ALIGNMENTS = 3
_MAP_PRIOR_FRAMES = 10.0
_MLLR_PRIOR_FRAMES = 100.0
"""The weight, in a class's transform, of the means that its parent's gave."""
_CLASS_FRAMES = 1500
"""A class gets a transform of its own from this many frames."""
_RIDGE = 1e-9


def with_means(model: HmmModel, means: NDArray[np.floating]) -> HmmModel:
    mixtures = replace(model.acoustic.mixtures, means=means.astype(np.float32))
    return replace(model, acoustic=replace(model.acoustic, mixtures=mixtures))


def adapt_means(corpus: Corpus, model: HmmModel, estimate: Estimator) -> HmmModel:
    """Each round aligns under the latest means but estimates from the first, so the prior keeps its say."""
    adapted = model
    for _ in range(_ALIGNMENTS):
        statistics = merged(corpus.map(trusted_statistics, model.transform, adapted.acoustic))
        adapted = with_means(model, estimate(model.acoustic, statistics))
    return adapted


def map_means(acoustic: AcousticModel, statistics: Statistics) -> Float64:
    """Gauvain and Lee (1994). A Gaussian without frames stays where it is."""
    counts, sums = counts_and_sums(statistics)
    return (sums + _MAP_PRIOR_FRAMES * acoustic.mixtures.means) / (counts + _MAP_PRIOR_FRAMES)


class _Class(NamedTuple):
    """A regression class: its Gaussians' places in the model, their parameters, and their statistics."""

    places: NDArray[np.intp]
    means: Float64
    variances: Float64
    counts: Float64
    sums: Float64

    def part(self, members: Mask) -> "_Class":
        return _Class._make(column[members] for column in self)


def mllr_means(acoustic: AcousticModel, statistics: Statistics) -> Float64:
    """Leggetter and Woodland (1995), with a tree of regression classes as deep as the frames allow."""
    mixtures, (counts, sums) = acoustic.mixtures, counts_and_sums(statistics)
    used = mixtures.weights > 0
    columns = (mixtures.means, mixtures.variances, counts, sums)
    everything = _Class(np.argwhere(used), *(column[used].astype(np.float64) for column in columns))
    is_silence = acoustic.tying.state_phones[everything.places[:, 0]] == SILENCE
    adapted = mixtures.means.astype(np.float64)
    pending = [everything.part(is_silence), everything.part(~is_silence)]
    while pending:
        members = pending.pop()
        places = tuple(members.places.T)
        adapted[places] = _regress(members, adapted[places])
        pending += _halves(members)
    return adapted


def _regress(members: _Class, parents: Float64) -> Float64:
    """The likeliest affine image of the means. Under diagonal variances, each output is its own problem."""
    inputs = np.column_stack([np.ones(len(parents)), members.means - members.means.mean(axis=0)])
    weights = (members.counts + _MLLR_PRIOR_FRAMES / len(parents)) / members.variances
    pulls = (members.sums - members.counts * parents) / members.variances
    shifts = []
    for weight, pull in zip(weights.T, pulls.T, strict=True):
        gram = inputs.T @ (weight[:, None] * inputs)
        # A class may have fewer Gaussians than a transform has columns.
        gram += _RIDGE * np.trace(gram) * np.eye(len(gram))
        shifts.append(inputs @ np.linalg.solve(gram, inputs.T @ pull))
    return parents + np.transpose(shifts)


def _halves(members: _Class) -> list[_Class]:
    """Cut across the means' principal axis, and keep the halves that have enough frames."""
    scaled = (members.means - members.means.mean(axis=0)) / np.sqrt(members.variances.mean(axis=0))
    upper = scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, -1] > 0
    if upper.all() or not upper.any():
        return []
    return [half for half in map(members.part, (upper, ~upper)) if half.counts.sum() >= _CLASS_FRAMES]
