"""Finding a wav2vec2 or Parakeet checkpoint and reading its description, without loading its weights."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from asr.errors import ModelError
from asr.frames.networks.architectures import (
    ARCHITECTURES,
    Config,
    FeatureConfig,
    ParakeetTdtConfig,
    Wav2Vec2Config,
)
from asr.frames.networks.interface import TokenTable
from asr.frames.networks.languages import choose_adapters, model_languages
from asr.frames.networks.tokens import has_fairseq_order, letter_table, piece_table
from asr.language.names import language_code
from asr.support.fingerprints import WeightNames, fingerprint_of, weight_names
from asr.support.hub import hub_folder, is_folder
from asr.support.tensors import WEIGHT_PATTERNS, Tensors, weight_files

_CONFIG, _CARD, _TOKENIZER_OPTIONS = "config.json", "README.md", "tokenizer_config.json"
_FEATURE_FILES = ("processor_config.json", "preprocessor_config.json")
_WORKING_BYTES = 200 << 20  # for a window of 30 s
_Parsed = TypeVar("_Parsed", bound=BaseModel)


@dataclass(frozen=True)
class Checkpoint:
    """A folder in transformers' layout, and the `--language` that it is to serve."""

    name: str
    folder: Path
    language: str = "auto"

    @cached_property
    def architecture(self) -> str:
        """A key of `ARCHITECTURES`."""
        kind = self._json(_CONFIG).get("model_type")
        if not isinstance(kind, str) or kind not in ARCHITECTURES:
            known = ", ".join(["whisper", *ARCHITECTURES])
            raise ModelError(f"{self.name}: its model_type is {kind!r}, and only these can be run: {known}")
        return kind

    @cached_property
    def config(self) -> Config:
        return self._parsed(ARCHITECTURES[self.architecture], _CONFIG, self._json(_CONFIG))

    @cached_property
    def features(self) -> FeatureConfig:
        for file in _FEATURE_FILES:
            content = self._json(file) if (self.folder / file).exists() else {}
            if "feature_extractor" in content or (content and file == _FEATURE_FILES[-1]):
                return self._parsed(FeatureConfig, file, content.get("feature_extractor", content))
        return FeatureConfig()

    @property
    def reads_waveform(self) -> bool:
        """If not, it reads mel powers."""
        return isinstance(self.config, Wav2Vec2Config)

    @property
    def is_transducer(self) -> bool:
        return isinstance(self.config, ParakeetTdtConfig)

    @property
    def frame_s(self) -> float:
        if isinstance(self.config, Wav2Vec2Config):
            return self.config.frame_samples / self.features.sampling_rate
        hops = self.config.encoder_config.subsampling_factor
        return hops * self.features.hop_length / self.features.sampling_rate

    @property
    def label(self) -> str:
        """A name for people, which says nothing of where the files lie."""
        return self.architecture.replace("_", "-") if is_folder(self.name) else self.name.partition("@")[0]

    @property
    def pinned(self) -> str:
        """A name under which any worker finds these very files."""
        return self.name if is_folder(self.name) else f"{self.label}@{self.folder.name}"

    @cached_property
    def adapters(self) -> dict[str, str]:
        """By language code, the names of the MMS adapters that were asked for. Empty for other models."""
        if not self.reads_waveform or not all(isinstance(each, dict) for each in self._vocabulary.values()):
            return {}
        return choose_adapters(self.name, list(self._vocabulary), self.language)

    @cached_property
    def languages(self) -> tuple[str, ...]:
        """With adapters, only those asked for. `und` if neither the model nor the user names any."""
        return tuple(self.adapters) or model_languages(self.folder / _CARD, self.tokens(), self.language)

    def tokens(self, language: str = "") -> TokenTable:
        """With adapters, each of `languages` has a table of its own."""
        try:
            if not isinstance(self.config, Wav2Vec2Config):
                return piece_table(self._vocabulary, self.config.blank, self.config.vocab_size)
            options = self._json(_TOKENIZER_OPTIONS) if (self.folder / _TOKENIZER_OPTIONS).exists() else {}
            if not self.adapters:
                return letter_table(self._vocabulary, options, self.config.vocab_size)
            vocabulary, head = self._vocabulary[self.adapters[language]], self.adapter_tensors(language)
            return letter_table(vocabulary, options, len(head["lm_head.bias"]))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            cause = error if isinstance(error, ValueError) else "it is not laid out as transformers saves it"
            raise ModelError(f"{self.name}: cannot use {self._vocabulary_file}: {cause}") from None

    def has_two_blanks(self, language: str) -> bool:
        return has_fairseq_order(
            self._vocabulary[self.adapters[language]] if self.adapters else self._vocabulary
        )

    @cached_property
    def tensors(self) -> Tensors:
        return Tensors(self.folder, "wav2vec2.")

    def adapter_tensors(self, language: str) -> Tensors:
        """A language's adapter layers and output layer. A model of one language may hold them itself."""
        path = self.folder / _adapter_file(self.adapters[language]) if self.adapters else None
        return Tensors(path, "wav2vec2.") if path and path.exists() else self.tensors

    @property
    def has_weights(self) -> bool:
        return not self._missing_weights()

    @cached_property
    def weight_names(self) -> WeightNames:
        """Of the weights that all languages share. It needs `has_weights`."""
        return weight_names(self.folder / _CONFIG, weight_files(self.folder))

    @cached_property
    def fingerprint(self) -> str:
        return self.with_adapters(self.weight_names.exact)

    @cached_property
    def content_fingerprint(self) -> str:
        return self.with_content(self.fingerprint)

    def with_adapters(self, weights: str) -> str:
        """A fingerprint that also covers the adapters that were asked for."""
        return fingerprint_of([weights], [self.folder / name for name in self._adapter_files()])

    def with_content(self, weights: str) -> str:
        """A fingerprint that also covers the tokens and the feature extractor."""
        tables = [repr(self.tokens(language)) for language in self.adapters or [""]]
        return fingerprint_of([weights, self.features.model_dump_json(), *tables])

    @property
    def memory_bytes(self) -> int:
        """What the network adds to a worker: a byte a weight, a fifth more for what stays float."""
        return round(1.2 * self.tensors.size) + _WORKING_BYTES

    @property
    def _vocabulary_file(self) -> str:
        return "vocab.json" if self.reads_waveform else "tokenizer.json"

    @cached_property
    def _vocabulary(self) -> dict[str, Any]:
        return self._json(self._vocabulary_file)

    def _adapter_files(self) -> list[str]:
        files = [_adapter_file(adapter) for adapter in self.adapters.values()]
        return [file for file in files if len(self._vocabulary) > 1 or (self.folder / file).exists()]

    def _missing_weights(self) -> list[str]:
        missing = [name for name in self._adapter_files() if not (self.folder / name).exists()]
        return missing if weight_files(self.folder) else [WEIGHT_PATTERNS[0], *missing]

    def _json(self, file: str) -> dict[str, Any]:
        try:
            content = json.loads((self.folder / file).read_bytes())
        except FileNotFoundError:
            raise ModelError(f"{self.name}: {file} is missing") from None
        except (OSError, ValueError, RecursionError) as error:
            raise ModelError(f"{self.name}: cannot read {file}: {error}") from None
        if not isinstance(content, dict):
            raise ModelError(f"{self.name}: {file} is not a JSON object")
        return content

    def _parsed(self, kind: type[_Parsed], file: str, content: Any) -> _Parsed:
        try:
            return kind.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            found = f"{key} is {first['input']!r}: " if key else ""
            cause = first["msg"].removeprefix("Value error, ")
            raise ModelError(f"{self.name}: cannot run this {file} ({found}{cause})") from None


def model_type(name: str) -> str | None:
    """What a folder's or hub model's config.json calls its architecture. None if that cannot be read."""
    try:
        kind = Checkpoint(name, _folder(name))._json(_CONFIG).get("model_type")
    except ModelError:
        return None
    return kind if isinstance(kind, str) else None


def find_checkpoint(name: str, language: str = "auto", *, download: bool = True) -> Checkpoint:
    """A folder or a hub name. Weights are fetched only with `download`, after the rest is found sound.

    Raises `ModelError` for an unknown architecture, a missing file or a language that the model lacks.
    """
    checkpoint = Checkpoint(name, _folder(name), language)
    is_remote, vocabulary = not is_folder(name), checkpoint._vocabulary_file
    if is_remote:
        optional = (_CARD, _TOKENIZER_OPTIONS, *_FEATURE_FILES)
        hub_folder(checkpoint.pinned, [vocabulary], lambda found: (found / vocabulary).exists(), optional)
    if not checkpoint.adapters:
        language_code(language, checkpoint.languages)
    _ = checkpoint.features
    if is_remote and download and not checkpoint.has_weights:
        files = [*WEIGHT_PATTERNS, *map(_adapter_file, checkpoint.adapters.values())]
        hub_folder(checkpoint.pinned, files, lambda _: checkpoint.has_weights)
    if (missing := checkpoint._missing_weights()) and (download or not is_remote):
        raise ModelError(
            f"{name}: {missing[0]} is missing, or one of its shards. "
            "Weights in .bin or .nemo files must be saved as safetensors by transformers."
        )
    if not missing:
        _check_weights(checkpoint)
    return checkpoint


def _check_weights(checkpoint: Checkpoint) -> None:
    for tensor, shape in checkpoint.config.shapes().items():
        if tensor not in checkpoint.tensors:
            hint = ": it is not fine-tuned to transcribe" if "head" in tensor else ""
            raise ModelError(f"{checkpoint.name}: the weights lack {tensor}{hint}")
        if (found := checkpoint.tensors.shape(tensor)) != shape:
            raise ModelError(
                f"{checkpoint.name}: {tensor} has the shape {found}, but {_CONFIG} implies {shape}"
            )
    for language in checkpoint.languages if checkpoint.adapters else [""]:
        checkpoint.tokens(language)


def _folder(name: str) -> Path:
    if is_folder(name):
        return Path(os.path.expanduser(name))
    return hub_folder(name, [_CONFIG], lambda found: (found / _CONFIG).exists())


def _adapter_file(adapter: str) -> str:
    return f"adapter.{adapter}.safetensors"
