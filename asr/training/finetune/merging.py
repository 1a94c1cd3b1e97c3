"""Writing a checkpoint with low-rank updates added to its weights, so that it runs as the plain one does."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.support.hub import CONFIG, read_json
from asr.support.tensors import weight_files
from asr.whisper.checkpoint import ORIGIN_KEY
from asr.whisper.checkpoint import Checkpoint as WhisperCheckpoint

if TYPE_CHECKING:
    from torch import Tensor

    from asr.training.finetune.network import Updates

Tunable = WhisperCheckpoint | GraniteCheckpoint | ParakeetCheckpoint

_DESCRIPTIONS = (
    *("generation_config.json", "preprocessor_config.json", "processor_config.json"),
    *("tokenizer.json", "model.safetensors.index.json"),
)
_FRAME_DESCRIPTIONS = ("tokenizer_config.json", "README.md")  # The card names the languages.


def write_merged(
    checkpoint: Tunable,
    updates: "Updates",
    strength: float,
    folder: Path,
    more_config: Mapping[str, Any] | None = None,
    replaced: Mapping[str, "Tensor"] | None = None,
) -> None:
    """Each weight that `updates` names gains `strength` times the product of its two factors.

    The tensors in `replaced` take the place of the checkpoint's.
    """
    import torch
    from safetensors.torch import load_file, save_file

    folder.mkdir(parents=True, exist_ok=True)
    config = read_json(checkpoint.name, checkpoint.folder / CONFIG) | dict(more_config or {})
    if is_whisper := isinstance(checkpoint, WhisperCheckpoint):
        config[ORIGIN_KEY] = checkpoint.base_checkpoints[-1]
        shutil.copyfile(checkpoint.tokenizer_file, folder / "tokenizer.json")
    (folder / CONFIG).write_text(json.dumps(config, indent=2))
    for name in (*_DESCRIPTIONS, *(() if is_whisper else _FRAME_DESCRIPTIONS)):
        if (checkpoint.folder / name).exists():
            shutil.copyfile(checkpoint.folder / name, folder / name)
    for path in weight_files(checkpoint.folder):
        weights = load_file(path)
        for name, weight in weights.items():
            # bfloat16 would round much of an update away, and Parakeet in float32 takes twice the memory.
            dtype = weight.dtype if is_whisper else torch.float16
            if factors := updates.get(name.removeprefix("model.")):
                weights[name] = weight.float().addmm(*factors, alpha=strength).to(dtype)
            elif replaced and name in replaced:
                weights[name] = replaced[name].to(dtype)
        save_file(weights, folder / path.name, metadata={"format": "pt"})
        shutil.copymode(folder / CONFIG, folder / path.name)  # safetensors lets only the owner read
