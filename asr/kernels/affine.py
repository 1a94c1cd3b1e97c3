"""Float32 layers with their bias and ReLU, for the small networks that hear all audio.

With AVX-512 they take half the time of a BLAS that keeps to AVX2, and about that of one that does not.
"""

from typing import NamedTuple

import numpy as np

from asr.kernels import simd
from asr.kernels.simd import LANES, kernel, load, store
from asr.support.arrays import Float32

_TILE = 6  # rows, whose sums fill the registers of AVX2
_BLOCK = 16 * _TILE  # rows, which stay in cache while every panel passes


class Affine(NamedTuple):
    panels: Float32
    """(outputs / LANES, inputs + 1, LANES), the biases last."""
    outputs: int

    @classmethod
    def of(cls, weights: Float32, bias: Float32) -> "Affine":
        """From weights of (inputs, outputs)."""
        depth, outputs = weights.shape
        padded = np.zeros((depth + 1, -(-outputs // LANES) * LANES), np.float32)
        padded[:-1, :outputs], padded[-1, :outputs] = weights, bias
        panels = simd.aligned_empty((padded.shape[1] // LANES, depth + 1, LANES), np.float32)
        panels[:] = padded.reshape(depth + 1, -1, LANES).swapaxes(0, 1)
        return cls(panels, outputs)

    def __call__(self, rows: Float32, first: int = 0, *, rectified: bool = False) -> Float32:
        """Its inputs are the columns from `first` on."""
        if not 0 <= first <= rows.shape[1] - self.panels.shape[1] + 1:
            raise ValueError(f"expected {self.panels.shape[1] - 1} columns from {first} on, got {rows.shape}")
        out = np.empty((len(rows), len(self.panels) * LANES), np.float32)
        floor = np.float32(0 if rectified else -np.inf)
        _product(np.ascontiguousarray(rows, np.float32), first, self.panels, floor, out)
        return out[:, : self.outputs]


@kernel
def _product(rows: Float32, first: int, panels: Float32, floor: np.float32, out: Float32) -> None:
    count, width, depth = len(rows), out.shape[1], panels.shape[1] - 1
    for block in range(0, count, _BLOCK):
        for panel in range(len(panels)):
            start = panel * (depth + 1) * LANES
            for row in range(block, min(block + _BLOCK, count), _TILE):
                last = count - 1  # A short tile repeats it.
                a, b, c = (
                    rows[row, first:],
                    rows[min(row + 1, last), first:],
                    rows[min(row + 2, last), first:],
                )
                d, e = rows[min(row + 3, last), first:], rows[min(row + 4, last), first:]
                f = rows[min(row + 5, last), first:]
                sa = sb = sc = sd = se = sf = load(panels, start + depth * LANES)
                for column in range(depth):
                    weights = load(panels, start + column * LANES)
                    sa, sb, sc = sa + weights * a[column], sb + weights * b[column], sc + weights * c[column]
                    sd, se, sf = sd + weights * d[column], se + weights * e[column], sf + weights * f[column]
                for place, sums in enumerate((sa, sb, sc, sd, se, sf)):
                    store(out, min(row + place, last) * width + panel * LANES, simd.maximum(floor, sums))
