"""Finding a Whisper checkpoint and reading its description, without loading its weights."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from asr.errors import ModelError
from asr.support.arrays import Float32
from asr.whisper.names import full_name

_DESCRIPTIONS = ("config.json", "generation_config.json", "tokenizer.json")
_WEIGHT_PATTERNS = ("model.safetensors", "model-*-of-*.safetensors")
_DTYPES = {"F32": "<f4", "F16": "<f2", "BF16": "<u2"}


@dataclass(frozen=True)
class Checkpoint:
    """A folder in the Hugging Face layout."""

    name: str
    folder: Path

    @cached_property
    def config(self) -> dict[str, Any]:
        return self._read_json("config.json")

    @cached_property
    def generation(self) -> dict[str, Any]:
        path = "generation_config.json"
        return self._read_json(path) if (self.folder / path).exists() else self.config

    @property
    def weight_files(self) -> list[Path]:
        return sorted(path for pattern in _WEIGHT_PATTERNS for path in self.folder.glob(pattern))

    @property
    def is_multilingual(self) -> bool:
        return self.config["vocab_size"] >= 51865

    @cached_property
    def languages(self) -> tuple[str, ...]:
        if not self.is_multilingual:
            return ("en",)
        marks = list(self.generation.get("lang_to_id", ())) or [
            token["content"] for token in self._read_json("tokenizer.json")["added_tokens"]
        ]
        return tuple(mark[2:-2] for mark in marks if len(mark) <= 7 and mark[2:-2].isalpha())

    @property
    def alignment_heads(self) -> list[tuple[int, int]]:
        """The (layer, head) pairs whose attention follows the audio, if the checkpoint knows them.

        A distilled model may carry its teacher's list, which names layers that it does not have.
        """
        listed = [(layer, head) for layer, head in self.generation.get("alignment_heads") or ()]
        return listed if all(layer < self.config["decoder_layers"] for layer, _ in listed) else []

    @cached_property
    def fingerprint(self) -> str:
        """Names the content, wherever it lies. Weights are sampled, as hashing them whole takes seconds."""
        digest = hashlib.sha256((self.folder / "config.json").read_bytes())
        for path in self.weight_files:
            size = path.stat().st_size
            with open(path, "rb") as file:
                for offset in range(0, size, max(size // 2048, 1)):
                    file.seek(offset)
                    digest.update(file.read(256))
        return digest.hexdigest()[:16]

    @property
    def parameter_count(self) -> int:
        return sum(int(np.prod(entry["shape"])) for _, _, entry in self._tensors.values())

    def linear(self, *names: str) -> tuple[Float32, Float32]:
        """The weights and biases of layers that read the same input, stacked. A missing bias is zero."""
        weights = [self.tensor(f"{name}.weight") for name in names]
        biases = [
            self.tensor(f"{name}.bias")
            if f"{name}.bias" in self._tensors
            else np.zeros(len(weight), np.float32)
            for name, weight in zip(names, weights, strict=True)
        ]
        return np.concatenate(weights), np.concatenate(biases)

    def output_projection(self) -> Float32:
        untied = "proj_out.weight" in self._tensors
        return self.tensor("proj_out.weight" if untied else "decoder.embed_tokens.weight")

    def tensor(self, name: str) -> Float32:
        """One weight as float32. Read by hand because safetensors' numpy reader knows no bfloat16."""
        if name not in self._tensors:
            raise ModelError(f"{self.name}: the weights lack {name}")
        path, data_start, entry = self._tensors[name]
        count = int(np.prod(entry["shape"]))
        values = np.fromfile(
            path, _DTYPES[entry["dtype"]], count, offset=data_start + entry["data_offsets"][0]
        )
        if entry["dtype"] == "BF16":
            values = (values.astype(np.uint32) << 16).view(np.float32)
        return values.astype(np.float32, copy=False).reshape(entry["shape"])

    @cached_property
    def _tensors(self) -> dict[str, tuple[Path, int, dict[str, Any]]]:
        tensors = {}
        for path in self.weight_files:
            size = path.stat().st_size
            with open(path, "rb") as file:
                data_start = 8 + int.from_bytes(file.read(8), "little")
                try:
                    header = json.loads(file.read(data_start - 8) if data_start <= size else b"")
                except ValueError:
                    raise ModelError(f"{path}: not a safetensors file") from None
            header.pop("__metadata__", None)
            for name, entry in header.items():
                if data_start + entry["data_offsets"][1] > size:
                    raise ModelError(f"{path}: the file is cut short")
                if entry["dtype"] in _DTYPES:
                    tensors[name.removeprefix("model.")] = (path, data_start, entry)
        return tensors

    def _read_json(self, name: str) -> dict[str, Any]:
        try:
            return json.loads((self.folder / name).read_bytes())
        except (OSError, ValueError) as error:
            raise ModelError(f"{self.name}: cannot read {name}: {error}") from None


def find_checkpoint(name: str) -> Checkpoint:
    """A folder, a hub name, or an official size such as `base`. What is cached needs no network."""
    folder = Path(name).expanduser()
    checkpoint = Checkpoint(name, folder if folder.is_dir() else _hub_folder(name))
    if not checkpoint.weight_files or not (checkpoint.folder / "tokenizer.json").exists():
        raise ModelError(
            f"{name}: a Whisper model needs config.json, tokenizer.json and model.safetensors "
            "(the original checkpoint, not a CTranslate2 conversion)"
        )
    if checkpoint.config.get("model_type") != "whisper":
        raise ModelError(
            f"{name}: not a Whisper model (model_type is {checkpoint.config.get('model_type')!r})"
        )
    return checkpoint


def _hub_folder(name: str) -> Path:
    from huggingface_hub import snapshot_download, try_to_load_from_cache

    if name.startswith((".", "/", "~")):
        raise ModelError(f"{name}: no such model folder")
    repository = full_name(name)
    try:
        cached = [try_to_load_from_cache(repository, file) for file in (*_DESCRIPTIONS, "model.safetensors")]
        if all(isinstance(path, str) for path in cached):
            return Path(str(cached[0])).parent
        return Path(snapshot_download(repository, allow_patterns=[*_DESCRIPTIONS, *_WEIGHT_PATTERNS]))
    except Exception as error:  # the hub client raises its own, its HTTP library's and the system's errors
        cause = str(error).strip().partition("\n")[0]
        raise ModelError(f"{name}: neither a folder nor a model that can be downloaded ({cause})") from error
