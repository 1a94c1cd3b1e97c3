"""Attention over a whole window's keys and values, held as int8.

Keys and values lose their mean before quantisation, which softmax does not notice (as in SageAttention,
Zhang et al. 2024). Attention weights are quantised against the largest in each block of keys, so that a
strong key does not round the rest of the window to zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.kernels import narrow, simd
from asr.kernels.linear import multiply_rows
from asr.kernels.panel import HAS_VNNI, PANEL, SIGNED_LIMIT, TILE_ROWS, multiply_tile
from asr.kernels.simd import LANES, LOG2_E, aligned_empty, kernel, load, store
from asr.support.arrays import Float32

HEAD = 64
_BLOCK = 128
MAX_KEYS = 12 * _BLOCK
_NEGLIGIBLE = np.float32(2.0**-15)  # a block whose best key has this share of the best weight is skipped
_QUERY_SCALE = np.float32(LOG2_E / np.sqrt(HEAD))
_QUERY_BYTES = HEAD if HAS_VNNI else HEAD // narrow.BLOCK * narrow.BLOCK_BYTES
_NONE, _NO_FOCUS = np.zeros(0, np.float32), np.zeros((0, MAX_KEYS), np.float32)


class Memory(NamedTuple):
    """Keys and values, their count padded to whole blocks."""

    keys: NDArray[np.int8]  # (heads, keys * 64), in panels of keys
    values: NDArray[np.int8]  # (heads, keys * 64), one panel a head
    key_terms: Float32  # (heads, 2, keys): the scale, and the offset that makes unsigned queries signed
    value_terms: Float32  # (heads, 2, 64): scale and mean
    log2_counts: Float32  # (keys,)

    @classmethod
    def pack(cls, rows: Float32, width: int, counts: Float32) -> "Memory":
        """From rows that end in `width` keys and `width` values. Row i stands for `counts[i]` equal rows."""
        heads, padded = width // HEAD, -(-len(rows) // _BLOCK) * _BLOCK
        if padded > MAX_KEYS or width % HEAD or rows.shape[1] < 2 * width:
            raise ValueError(f"expected up to {MAX_KEYS} rows of heads of {HEAD}, got {rows.shape}, {width}")
        memory = cls(
            aligned_empty((heads, padded * HEAD), np.int8),
            aligned_empty((heads, padded * HEAD), np.int8),
            np.zeros((heads, 2, padded), np.float32),
            np.empty((heads, 2, HEAD), np.float32),
            np.full(padded, -1e9, np.float32),
        )
        memory.log2_counts[: len(rows)] = np.log2(counts)
        _pack(rows, memory.keys, memory.values, memory.key_terms, memory.value_terms)
        return memory

    def attend(
        self, queries: Float32, out: Float32, shares: Float32 = _NONE, focus: Float32 = _NO_FOCUS
    ) -> None:
        """Write to `out`, (rows, width), what the first `width` columns of `queries` read.

        Each head's attention, times its entry in `shares`, is added to `focus`, (rows, MAX_KEYS).
        """
        _attend(queries, *self, out, shares, focus)


@kernel
def _quantise_head(
    source: Float32, start: int, out: NDArray[np.uint8], place: int, zero: float
) -> np.float32:
    """Scale 64 values to reach 127 either side of `zero`, and return the step."""
    peak = simd.splat(1e-12)
    for lane in range(0, HEAD, LANES):
        peak = simd.maximum(peak, simd.maximum(load(source, start + lane), 0.0 - load(source, start + lane)))
    step = simd.largest(peak) / np.float32(127)
    inverse = np.float32(1) / step
    for lane in range(0, HEAD, LANES):
        store(out, place + lane, load(source, start + lane) * inverse + zero)
    return step


@kernel
def _quantise_key(source: Float32, out: NDArray[np.int8]) -> tuple[float, float]:
    """Return the step, and the offset that makes unsigned queries signed."""
    if HAS_VNNI:
        step = _quantise_head(source, 0, out, 0, 0.0)
        return step, -128 * simd.total(load(out, 0) + load(out, 16) + load(out, 32) + load(out, 48)) * step
    step = narrow.right_step(source, 0, HEAD)
    for lane in range(0, HEAD, LANES):
        store(out, lane, load(source, lane) * (np.float32(1) / step) + 128.0)
    return step, 0.0


@kernel
def _quantise_query(source: Float32, start: int, out: NDArray[np.uint8], row: int) -> np.float32:
    if HAS_VNNI:
        return _quantise_head(source, start, out, row * _QUERY_BYTES, 128.0)
    return narrow.quantise_left(source, start, HEAD, out, row * _QUERY_BYTES)


@kernel
def _pack(
    rows: Float32, keys: NDArray[np.int8], values: NDArray[np.int8], key_terms: Float32, value_terms: Float32
) -> None:
    count, stride = rows.shape
    heads, padded = len(keys), key_terms.shape[2]
    width = heads * HEAD
    first = stride - 2 * width
    means = np.zeros(2 * width, np.float32)
    lows, highs = np.full(2 * width, 1e30, np.float32), np.full(2 * width, -1e30, np.float32)
    for row in range(count):
        for column in range(0, 2 * width, LANES):
            value = load(rows, row * stride + first + column)
            store(means, column, load(means, column) + value * np.float32(1 / count))
            store(lows, column, simd.minimum(load(lows, column), value))
            store(highs, column, simd.maximum(load(highs, column), value))
    inverse_steps = np.empty(width, np.float32)
    for column in range(width):
        mean = means[width + column]
        step = max(highs[width + column] - mean, mean - lows[width + column], 1e-6) / SIGNED_LIMIT
        value_terms[column // HEAD, 0, column % HEAD], value_terms[column // HEAD, 1, column % HEAD] = (
            step,
            mean,
        )
        inverse_steps[column] = 1 / step

    centred, key = np.empty(HEAD, np.float32), np.empty(HEAD, np.int8)
    key_groups, panel_groups = key.view(np.int32), keys.view(np.int32)
    for row in range(count):
        for head in range(heads):
            for lane in range(0, HEAD, LANES):
                column = head * HEAD + lane
                store(centred, lane, load(rows, row * stride + first + column) - load(means, column))
            key_terms[head, 0, row], key_terms[head, 1, row] = _quantise_key(centred, key)
            for group in range(HEAD // 4):
                panel_groups[head, (row // PANEL * (HEAD // 4) + group) * PANEL + row % PANEL] = key_groups[
                    group
                ]
    for row in range(0, count, 4):
        last = count - 1 - row  # rows past the end get no weight, so the last may stand in for them
        for column in range(0, width, LANES):
            start = row * stride + first + width + column
            mean, scale = load(means, width + column), load(inverse_steps, column)
            four = (
                (load(rows, start) - mean) * scale,
                (load(rows, start + min(1, last) * stride) - mean) * scale,
                (load(rows, start + min(2, last) * stride) - mean) * scale,
                (load(rows, start + min(3, last) * stride) - mean) * scale,
            )
            simd.store_interleaved(values, (column // HEAD * padded + row) * HEAD + column % HEAD * 4, four)


@kernel
def _attend(
    queries: Float32,
    keys: NDArray[np.int8],
    values: NDArray[np.int8],
    key_terms: Float32,
    value_terms: Float32,
    log2_counts: Float32,
    out: Float32,
    focus_shares: Float32,
    focus: Float32,
) -> None:
    count, width = len(log2_counts), out.shape[1]
    quantised, steps = np.empty(TILE_ROWS * _QUERY_BYTES, np.uint8), np.empty(TILE_ROWS, np.float32)
    sums = np.empty(TILE_ROWS * count, np.int32)
    scores = sums.view(np.float32)
    weights, block_sums = np.empty(TILE_ROWS * _BLOCK, np.uint8), np.empty(TILE_ROWS * HEAD, np.int32)
    peaks, shares = np.full((TILE_ROWS, LANES), -1e9, np.float32), np.empty((TILE_ROWS, LANES), np.float32)
    read, masses = np.empty(TILE_ROWS * HEAD, np.float32), np.empty(TILE_ROWS * LANES, np.float32)
    for head in range(len(keys)):
        base, terms = head * count * HEAD, 2 * head * count
        for tile in range(0, len(out), TILE_ROWS):
            rows = min(TILE_ROWS, len(out) - tile)
            for row in range(rows):
                start = (tile + row) * queries.shape[1] + head * HEAD
                steps[row] = _quantise_query(queries, start, quantised, row) * _QUERY_SCALE
            for key in range(0, count, PANEL):
                left, right = (quantised, 0, _QUERY_BYTES), (keys, base + key * HEAD)
                multiply_rows(rows, left, right, HEAD, (sums, key, count), 4096)

            for row in range(rows):
                step = steps[row]
                for block in range(count // _BLOCK):
                    peak = simd.splat(-1e9)
                    for key in range(block * _BLOCK, (block + 1) * _BLOCK, LANES):
                        product = load(sums, row * count + key) * load(key_terms, terms + key)
                        score = (product + load(key_terms, terms + count + key)) * step + load(
                            log2_counts, key
                        )
                        store(scores, row * count + key, score)
                        peak = simd.maximum(peak, score)
                    peaks[row, block] = simd.largest(peak)
                row_peaks = load(peaks, row * LANES)
                store(shares, row * LANES, simd.exp2(row_peaks - simd.largest(row_peaks)))

            read[:], masses[:] = 0, 0
            for block in range(count // _BLOCK):
                best_share = np.float32(0)
                for row in range(rows):
                    best_share = max(best_share, shares[row, block])
                if best_share < _NEGLIGIBLE:
                    continue
                for row in range(rows):
                    shift, mass = peaks[row, block] - np.float32(np.log2(255)), simd.splat(0.0)
                    for key in range(0, _BLOCK, LANES):
                        weight = simd.exp2(load(scores, row * count + block * _BLOCK + key) - shift)
                        store(weights, row * _BLOCK + key, weight)
                        mass += weight
                    store(masses, row * LANES, load(masses, row * LANES) + mass * shares[row, block])
                right = (values, base + block * _BLOCK * HEAD)
                multiply_tile(rows, (weights, 0, _BLOCK), right, _BLOCK, (block_sums, 0, HEAD), 4096)
                for row in range(rows):
                    for place in range(row * HEAD, (row + 1) * HEAD, LANES):
                        store(read, place, load(read, place) + load(block_sums, place) * shares[row, block])

            for row in range(rows):
                inverse = np.float32(1) / simd.total(load(masses, row * LANES))
                for lane in range(0, HEAD, LANES):
                    scale, mean = (
                        load(value_terms, 2 * head * HEAD + lane),
                        load(value_terms, (2 * head + 1) * HEAD + lane),
                    )
                    value = load(read, row * HEAD + lane) * inverse * scale + mean
                    store(out, (tile + row) * width + head * HEAD + lane, value)
                if len(focus) and focus_shares[head]:
                    shift, share = simd.largest(load(peaks, row * LANES)), 255 * inverse * focus_shares[head]
                    for key in range(0, count, LANES):
                        place = (tile + row) * MAX_KEYS + key
                        weight = simd.exp2(load(scores, row * count + key) - shift)
                        store(focus, place, load(focus, place) + weight * share)
