"""Writing a trained network as ONNX."""

import io
import warnings
from pathlib import Path

import onnx
import torch
from onnxruntime.quantization import quantize_dynamic

from asr.denoise.onnx_model import FORMAT_VERSION, FRAME_MULTIPLE, VERSION_KEY
from asr.denoise.spectrum import BINS, SUMMARY_SIZE


def export(network: torch.nn.Module, path: Path, *, maps: int = 1) -> None:
    """Hidden layers become int8, which halves the running time. Inputs and outputs keep their precision."""
    example = torch.zeros(1, 4 * FRAME_MULTIPLE, maps * BINS), torch.zeros(1, SUMMARY_SIZE)
    traced = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network,
            example,
            traced,  # type: ignore[arg-type]
            input_names=["maps", "summary"],
            dynamic_axes={"maps": {1: "frames"}},
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(traced.getvalue())
    onnx.helper.set_model_props(model, {VERSION_KEY: str(FORMAT_VERSION)})
    outer = [node.name for node in model.graph.node if "_head/" in node.name or "/enter/" in node.name]
    # The reduced range keeps processors without VNNI from saturating.
    quantize_dynamic(model, path, ["MatMul"], per_channel=True, reduce_range=True, nodes_to_exclude=outer)
