"""Arrays whose elements are the vectors of `asr.kernels.simd`.

A bank of small filters runs the same arithmetic on different data, which LLVM cannot see through the
short loops of 13 x 13 matrices. With one filter a lane, plain matrix code compiles to vector instructions.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import register_jitable
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from asr.kernels.simd import LANES, LOG2_E, call_llvm, exp2, splat
from asr.support.arrays import Float32

Lanes = Any
"""A vector, or an array of them. It exists only inside compiled code."""

helper = register_jitable(error_model="numpy", _nrt=False)
"""Marks a function that only kernels call, and that makes no array and so need not count references."""

inlined = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
"""The same for the body of an inner loop."""

_intrinsic: Any = extending.intrinsic  # Its stub makes callers pass the typing context.

_BYTES = 4 * LANES
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
_BITS_OF_ROOT_HALF = int(np.float32(0.5**0.5).view(np.int32))


def to_lanes(values: NDArray[np.floating], padding: float | None = None) -> Float32:
    """Rearrange (items, ...) as (groups, ..., LANES). Spare lanes hold `padding`, or the last item."""
    spare = np.repeat(values[-1:], -len(values) % LANES, axis=0)
    padded = np.concatenate([values, spare if padding is None else np.full_like(spare, padding)])
    grouped = padded.reshape(len(padded) // LANES, LANES, *values.shape[1:])
    return np.ascontiguousarray(np.moveaxis(grouped, 1, -1), np.float32)


@_intrinsic
def _view_like(_: Any, array: Any, vector: Any) -> Any:
    if array.dtype != types.float32 or array.layout != "C":
        return None
    result = types.Array(vector, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        target = context.make_array(result)(context, builder)
        populate_array(
            target,
            data=builder.bitcast(source.data, target.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=_BYTES,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, array, arguments[0])
        return target._getvalue()

    return result(array, vector), generate


@register_jitable
def vectors(array: Float32) -> Lanes:
    """See a contiguous array (..., LANES) as an array (...) of vectors."""
    return _view_like(array, splat(0))


@register_jitable
def zeros(shape: tuple[int, ...]) -> Lanes:
    """An array of vectors that starts on a cache line, so that no load straddles two."""
    size = LANES
    for length in shape:
        size *= length
    buffer = np.zeros(size + LANES, np.float32)
    start = -np.int64(buffer.ctypes.data) % _BYTES // 4
    return vectors(buffer[start : start + size].reshape((*shape, LANES)))


@_intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return call_llvm(builder, f"llvm.sqrt.v{LANES}f32", arguments[0].type, *arguments)

    return vector(vector), generate


@_intrinsic
def _mantissa_and_exponent(_: Any, vector: Any) -> Any:
    """Like `frexp`, with the mantissa between the roots of 1/2 and 2."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, shift = arguments[0].type, _INTEGERS([_MANTISSA_BITS] * LANES)
        bits = builder.bitcast(arguments[0], _INTEGERS)
        exponent = builder.ashr(builder.sub(bits, _INTEGERS([_BITS_OF_ROOT_HALF] * LANES)), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), floats)
        return context.make_tuple(
            builder, signature.return_type, [mantissa, builder.sitofp(exponent, floats)]
        )

    return types.UniTuple(vector, 2)(vector), generate


@inlined
def exp(vector: Lanes) -> Lanes:
    return exp2(vector * LOG2_E)


@inlined
def log(vector: Lanes) -> Lanes:
    """For positive values, by the series of 2 artanh((m - 1) / (m + 1)) for the mantissa m."""
    mantissa, exponent = _mantissa_and_exponent(vector)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    return exponent * (1 / LOG2_E) + ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
