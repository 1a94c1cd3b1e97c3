"""From static features to the vectors that the states score. It comes after enhancement."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asr.support.arrays import Float32, Float64

_DELTA_REACH = 3
_ACCELERATION_REACH = 2


@dataclass(frozen=True, eq=False)
class FeatureTransform:
    """A linear map of each frame and its neighbours. Deltas are one such map, and LDA is another.

    `matrix` is (outputs, frames in the context * static dimensions), the earliest frame first.
    """

    matrix: Float32
    subtract_mean: bool = False

    def splice(self, statics: NDArray[np.floating]) -> Float32:
        """What `matrix` is applied to."""
        if self.subtract_mean and len(statics):
            statics = statics - statics.mean(axis=0)
        return self._with_neighbours(statics)

    def apply(self, statics: NDArray[np.floating]) -> Float32:
        return self.splice(statics) @ self.matrix.T

    def variances(self, static_variances: NDArray[np.floating]) -> Float32:
        """The variances of the outputs, if the errors of all static values are independent."""
        return self._with_neighbours(static_variances) @ np.square(self.matrix.T)

    def _with_neighbours(self, rows: NDArray[np.floating]) -> Float32:
        reach = self.matrix.shape[1] // rows.shape[1] // 2
        neighbours = np.arange(len(rows))[:, None] + np.arange(-reach, reach + 1)
        spliced = np.take(rows.astype(np.float32), neighbours, axis=0, mode="clip")
        return spliced.reshape(len(rows), self.matrix.shape[1])


def delta_transform(dimensions: int, *, subtract_mean: bool = False) -> FeatureTransform:
    """Statics, then their first and second regression slopes."""
    delta = _slope(_DELTA_REACH)
    acceleration = np.convolve(delta, _slope(_ACCELERATION_REACH))
    taps = [np.pad(row, (len(acceleration) - len(row)) // 2) for row in (np.ones(1), delta, acceleration)]
    return FeatureTransform(np.kron(taps, np.eye(dimensions)).astype(np.float32), subtract_mean)


def _slope(reach: int) -> Float64:
    lags = np.arange(-reach, reach + 1)
    return lags / np.sum(lags**2)
