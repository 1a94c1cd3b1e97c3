"""`Linear` for processors without AVX2, such as ARM servers, on ONNX Runtime's integer product."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.kernels.linear import gelu_in_place
from asr.kernels.panel import PANEL
from asr.kernels.preparation import UNPREPARED, Preparation
from asr.support.arrays import Float32
from asr.support.onnx_sessions import cpu_session

GRAPH = Path(__file__).with_name("portable.onnx")  # From `python -m recipes portable-linear`.


class PortableLinear(NamedTuple):
    """Weights are inputs of the graph and not part of it, so that workers share one mapped copy."""

    weights: NDArray[np.uint8]  # (inputs, outputs), around 128
    terms: Float32  # each output's scale, and its bias

    @classmethod
    def quantise(cls, weight: Float32, bias: Float32) -> "PortableLinear":
        padding = (0, -len(weight) % PANEL)
        weight, bias = np.pad(weight, (padding, (0, 0))), np.pad(bias, padding)
        scales = np.maximum(np.abs(weight).max(axis=1), 1e-12) / 127
        return cls((np.rint(weight.T / scales) + 128).astype(np.uint8, order="C"), np.stack([scales, bias]))

    def __call__(self, inputs: Float32, before: Preparation = UNPREPARED, *, gelu: bool = False) -> Float32:
        inputs = before(inputs)
        named = {"inputs": inputs, "weights": self.weights, "scales": self.terms[0], "bias": self.terms[1]}
        (out,) = _session().run(None, named)
        if gelu:
            gelu_in_place(out.reshape(-1))
        return out

    def add_to(self, out: Float32, inputs: Float32, before: Preparation = UNPREPARED) -> None:
        out += self(inputs, before)


@cache
def _session() -> Any:
    return cpu_session(GRAPH.read_bytes())
