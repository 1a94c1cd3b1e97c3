"""The weights in a checkpoint's safetensors files."""

import math
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open

from asr.errors import ModelError
from asr.support.arrays import Float32

WEIGHT_PATTERNS = ("model.safetensors", "model-*-of-*.safetensors")


def weight_files(folder: Path) -> list[Path]:
    """None at all unless every shard is there."""
    if (folder / "model.safetensors").exists():
        return [folder / "model.safetensors"]
    shards = sorted(folder.glob("model-*-of-*.safetensors"))
    return shards if shards and shards[0].stem.rpartition("-")[2].lstrip("0") == str(len(shards)) else []


class Tensors:
    """Names lose `prefix`. Each tensor is read when it is asked for."""

    def __init__(self, folder: Path, prefix: str) -> None:
        self.size, self._folder, self._places = 0, folder, {}
        for path in weight_files(folder):
            try:
                with safe_open(path, "numpy") as file:
                    for name in file.offset_keys():
                        self._places[name.removeprefix(prefix)] = path, name
                        self.size += math.prod(file.get_slice(name).get_shape())
            except (SafetensorError, OSError) as error:
                raise ModelError(f"{path}: cut short, or not a safetensors file ({error})") from None

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> Float32:
        import ml_dtypes  # noqa: F401  It teaches NumPy bfloat16.

        if name not in self._places:
            raise ModelError(f"{self._folder}: the weights lack {name}")
        path, stored_name = self._places[name]
        with safe_open(path, "numpy") as file:
            return file.get_tensor(stored_name).astype(np.float32, copy=False)
