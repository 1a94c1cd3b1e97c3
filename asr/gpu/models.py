"""Loading a checkpoint into one of transformers' model classes."""

from pathlib import Path
from typing import Any

import torch
import transformers
from torch import nn

from asr.errors import ModelError
from asr.settings import Settings


def compute_type(device: torch.device, settings: Settings, *, bears_float16: bool = False) -> torch.dtype:
    """bfloat16 where the device has it. On older cards, only some networks stay within float16's range."""
    if settings.precision == "float32":
        return torch.float32
    if device.type != "cuda":
        return torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
    if torch.cuda.get_device_capability(device) >= (8, 0):
        return torch.bfloat16
    return torch.float16 if bears_float16 else torch.float32


def load_model(kind: Any, name: str, folder: Path, device: torch.device, dtype: torch.dtype) -> Any:
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    try:
        model, report = kind.from_pretrained(
            folder,
            dtype=dtype,
            output_loading_info=True,
            trust_remote_code=False,
            use_kernels=False,  # By default, transformers may fetch code for some layers from the hub.
            use_safetensors=True,
        )
    except (OSError, ValueError, RuntimeError, ImportError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise ModelError(
            f"{name}: transformers {transformers.__version__} cannot load it: {cause}"
        ) from error
    if lacking := sorted(key for key in report["missing_keys"] if "masked_spec_embed" not in key):
        raise ModelError(f"{name}: the weights lack {lacking[0]}")
    return model.to(device).eval().requires_grad_(False)


def compute_in(layer: nn.Module, dtype: torch.dtype) -> None:
    """An output layer needs float32: bfloat16 rounds a logit of 20 to an eighth of a nat."""
    layer.to(dtype).register_forward_pre_hook(lambda _, inputs: (inputs[0].to(dtype),))
