"""An affine filter on static features, learned from paired recordings (Chi and Oh 1996; Pronkine 2009)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.hmm.adaptation.means import with_means
from asr.hmm.model import HmmModel
from asr.support.arrays import Float32, Floats

LONGEST_RATIO = 2
"""How many times as long as its partner a recording may be."""
_SIMULTANEOUS_FRAMES = 1
_ROUNDS = 3


class Pair(NamedTuple):
    """The statics of the same words through the odd channel, and as the model knows speech."""

    distorted: Float32
    reference: Float32


class AffineFilter(NamedTuple):
    matrix: Floats
    offset: Floats

    def apply(self, statics: Floats) -> Floats:
        return statics @ self.matrix.T + self.offset


def with_filter(model: HmmModel, affine: AffineFilter) -> HmmModel:
    """A model that scores statics as `model` scores the filtered ones.

    The matrix joins the feature transform and the offset moves the means, so decoding costs nothing more.
    """
    outputs = len(model.transform.matrix)
    by_frame = model.transform.matrix.reshape(outputs, -1, len(affine.matrix))
    matrix = (by_frame @ affine.matrix).reshape(outputs, -1).astype(np.float32)
    changed = replace(model, transform=replace(model.transform, matrix=matrix))
    if model.transform.subtract_mean:
        return changed
    return with_means(changed, model.acoustic.mixtures.means - by_frame.sum(axis=1) @ affine.offset)


def fit_filter(pairs: Sequence[Pair], *, subtract_mean: bool) -> AffineFilter:
    """Least squares. Frames are matched anew under each round's filter, unless a pair is of one length."""
    if subtract_mean:
        pairs = [
            Pair(distorted - distorted.mean(0), reference - reference.mean(0))
            for distorted, reference in pairs
        ]
    distorted, reference = (np.concatenate(side, dtype=np.float64) for side in zip(*pairs, strict=True))
    affine = AffineFilter(np.eye(distorted.shape[1]), reference.mean(axis=0) - distorted.mean(axis=0))
    inputs = np.column_stack([distorted, np.ones(len(distorted))])
    for _ in range(_ROUNDS):
        targets = [
            pair.reference[match_frames(affine.apply(pair.distorted), pair.reference)] for pair in pairs
        ]
        solution = np.linalg.lstsq(inputs, np.concatenate(targets))[0]
        affine = AffineFilter(solution[:-1].T, solution[-1])
    return affine


def match_frames(distorted: Floats, reference: Floats) -> NDArray[np.intp]:
    """Each distorted frame's partner, by dynamic time warping with steps of 0, 1 or 2 reference frames."""
    if abs(len(distorted) - len(reference)) <= _SIMULTANEOUS_FRAMES:
        return np.minimum(np.arange(len(distorted)), len(reference) - 1)
    steps = np.zeros((len(distorted), len(reference)), np.int8)
    totals = np.full(2 + len(reference), np.inf)  # Two frames that cannot be reached come first.
    totals[2] = 0
    for frame in range(1, len(distorted)):
        arrivals = np.stack([totals[2:], totals[1:-1], totals[:-2]])
        steps[frame] = arrivals.argmin(axis=0)
        totals[2:] = arrivals.min(axis=0) + np.sum((reference - distorted[frame]) ** 2, axis=1)
    partners = np.full(len(distorted), np.flatnonzero(np.isfinite(totals[2:]))[-1])
    for frame in range(len(distorted) - 1, 0, -1):
        partners[frame - 1] = partners[frame] - steps[frame, partners[frame]]
    return partners
