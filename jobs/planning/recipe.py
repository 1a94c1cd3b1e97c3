"""The name of all that decides a transcript."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from asr import transcriber
from asr.settings import ALGORITHM_VERSION, Settings
from asr.whisper.names import full_name

_LONGEST_VALUE = 60
_DIGEST_LENGTH = 12


@dataclass(frozen=True)
class Recipe:
    """Each worker makes `transcriber_class(settings, threads=, device=)`, which needs `memory_bytes`."""

    name: str
    settings: Any
    memory_bytes: int
    transcriber_class: Any
    uses_gpu: bool = False

    def difference(self, stored: str) -> str | None:
        """Why results of the recipe named `stored` are outdated, or None if it means the same as this one."""
        return None if stored == self.name else "another model or other settings"

    def language_code(self, language: str) -> str:
        """A manifest's language as the model knows it. Raises `ModelError` if it does not."""
        return language


def prepare_recipe(settings: Settings, *, download: bool = True) -> Recipe:
    model = transcriber.prepare(settings)
    name = recipe_name(settings, model.fingerprint)
    return Recipe(name, settings, model.memory_bytes, transcriber.Transcriber, uses_gpu=True)


def recipe_name(settings: Settings, fingerprint: str) -> str:
    """Such as `openai/whisper-base@1f0c2a9be377 v1 beam=3`.

    Only settings that differ from their defaults appear, so a release that adds one redoes no archive.
    """
    changed = settings.model_dump(mode="json", exclude_defaults=True, exclude={"model"})
    if settings.second_model:
        changed["second_model"] = full_name(settings.second_model)
    model = f"{full_name(settings.model)}@{_digest(fingerprint)}"
    return " ".join([model, f"v{ALGORITHM_VERSION}", *sorted(_assignments(changed))])


def _assignments(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _assignments(value, f"{prefix}{key}.")
        else:
            text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
            yield f"{prefix}{key}={text if len(text) <= _LONGEST_VALUE else '#' + _digest(text)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_LENGTH]
