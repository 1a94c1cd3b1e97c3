"""Writing a checkpoint with low-rank updates added to its weights, so that it runs as the plain one does."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path

from safetensors.torch import load_file, save_file
from torch import Tensor

from asr.whisper.checkpoint import ORIGIN_KEY, Checkpoint

_DESCRIPTIONS = ("generation_config.json", "preprocessor_config.json")


def write_merged(
    checkpoint: Checkpoint, updates: Mapping[str, tuple[Tensor, Tensor]], strength: float, folder: Path
) -> None:
    """Each weight that `updates` names gains `strength` times the product of its two factors."""
    folder.mkdir(parents=True, exist_ok=True)
    config = checkpoint.config | {ORIGIN_KEY: checkpoint.base_checkpoints[-1]}
    (folder / "config.json").write_text(json.dumps(config, indent=2))
    for name in _DESCRIPTIONS:
        if (checkpoint.folder / name).exists():
            shutil.copyfile(checkpoint.folder / name, folder / name)
    shutil.copyfile(checkpoint.tokenizer_file, folder / "tokenizer.json")
    for path in checkpoint.weight_files:
        weights = load_file(path)
        for name, weight in weights.items():
            if factors := updates.get(name.removeprefix("model.")):
                weights[name] = weight.float().addmm(*factors, alpha=strength).to(weight.dtype)
        save_file(weights, folder / path.name, metadata={"format": "pt"})
        shutil.copymode(folder / "config.json", folder / path.name)  # safetensors lets only the owner read
