"""A checkpoint's weights in the kernels' layout: packed once, then mapped, so that workers share one copy."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asr.denoise.adapter import Adapter
from asr.kernels.linear import Linear
from asr.kernels.panel import HAS_VNNI
from asr.support.arrays import Float32
from asr.support.cache import cached_folder
from asr.whisper.checkpoint import Checkpoint


class Weights:
    def __init__(self, checkpoint: Checkpoint, adapter: Adapter | None = None) -> None:
        """With an adapter, they are the encoder's alone, and have its updates merged in."""

        def save(folder: Path) -> None:
            for name, array in _packed(checkpoint, adapter):
                np.save(folder / f"{name}.npy", np.ascontiguousarray(array))

        name = checkpoint.fingerprint + (f"-{adapter.digest}" if adapter else "")
        self._folder = cached_folder(f"kernels-v2{'' if HAS_VNNI else '-narrow'}/{name}", save)

    def array(self, name: str) -> NDArray[Any]:
        return np.asarray(np.load(self._folder / f"{name}.npy", mmap_mode="r"))

    def linear(self, name: str) -> Linear:
        return Linear(self.array(f"{name}.panels"), self.array(f"{name}.terms"))


def _balanced(norm: Float32, weight: Float32) -> tuple[Float32, Float32, Float32]:
    """A layer norm, weight and bias that give the same softmax with half the rounding error in int8.

    A few channels of the last states are far larger than the rest. They share that with the weights
    (Xiao et al. 2023, "SmoothQuant").
    """
    (gain, bias), centred = norm, weight - weight.mean(axis=0)
    scale = np.sqrt((np.abs(gain) + 1e-3) / (centred.std(axis=0) + 1e-6))
    return np.stack([gain / scale, 0 * bias]), centred * scale, centred @ bias


def _packed(checkpoint: Checkpoint, adapter: Adapter | None) -> Iterator[tuple[str, NDArray[Any]]]:
    def terms(*parts: str) -> tuple[Float32, Float32]:
        weight, bias = checkpoint.linear(*parts)
        return adapter.adapted(parts[0], weight) if adapter else weight, bias

    def quantised(name: str, weight: Float32, bias: Float32) -> Iterator[Any]:
        return zip((f"{name}.panels", f"{name}.terms"), Linear.quantise(weight, bias), strict=True)

    def linear(name: str, *parts: str) -> Iterator[Any]:
        return quantised(name, *terms(*parts))

    def norm(name: str, part: str) -> tuple[str, Float32]:
        return name, np.stack([checkpoint.tensors[f"{part}.weight"], checkpoint.tensors[f"{part}.bias"]])

    def convolution(name: str) -> tuple[Float32, Float32]:
        weight, bias = terms(name)
        return weight.transpose(0, 2, 1).reshape(len(weight), -1), bias

    yield from zip(("conv1.weight", "conv1.bias"), convolution("encoder.conv1"), strict=True)
    yield from quantised("conv2", *convolution("encoder.conv2"))
    yield norm("encoder.norm", "encoder.layer_norm")
    if not adapter:
        yield "embeddings", checkpoint.tensors["decoder.embed_tokens.weight"].astype(np.float16)
        last_norm, *projection = _balanced(norm("", "decoder.layer_norm")[1], checkpoint.output_projection())
        yield "decoder.norm", last_norm
        yield from quantised("projection", *projection)
    for side in ("encoder",) if adapter else ("encoder", "decoder"):
        yield f"{side}.positions", checkpoint.tensors[f"{side}.embed_positions.weight"]
        for index in range(checkpoint.config[f"{side}_layers"]):
            name, layer = f"{side}.{index}", f"{side}.layers.{index}"
            own, cross = f"{layer}.self_attn", f"{layer}.encoder_attn"
            yield norm(f"{name}.self_norm", f"{own}_layer_norm")
            yield from linear(f"{name}.self_in", f"{own}.q_proj", f"{own}.k_proj", f"{own}.v_proj")
            yield from linear(f"{name}.self_out", f"{own}.out_proj")
            yield norm(f"{name}.feed_norm", f"{layer}.final_layer_norm")
            yield from linear(f"{name}.feed_in", f"{layer}.fc1")
            yield from linear(f"{name}.feed_out", f"{layer}.fc2")
            if side == "decoder":
                yield norm(f"{name}.cross_norm", f"{cross}_layer_norm")
                yield from linear(f"{name}.cross_query", f"{cross}.q_proj")
                yield from linear(f"{name}.cross_memory", f"{cross}.k_proj", f"{cross}.v_proj")
                yield from linear(f"{name}.cross_out", f"{cross}.out_proj")
