"""What is known of a model before it is loaded. Light to import: the driver of a job reads it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from asr.errors import ModelError


@dataclass(frozen=True)
class ModelInfo:
    fingerprint: str | None
    """Covers the content of every file that decides the output. None if the weights are yet to be fetched."""
    memory_bytes: int
    """What one worker may need."""
    languages: tuple[str, ...]
    label: str = ""
    """A name for people, which says nothing of where the files lie."""
    pinned: str = ""
    """A name under which any worker finds these very files."""
    version: int = 1
    """Raised whenever a release changes the output for equal settings, so that reruns redo old results."""
    ignored: frozenset[str] = frozenset()
    """The settings that have no effect, as `key`, or as `key=value` where only that value has none."""
    uses_gpu: bool = False
    checkpoint: str | None = None
    """Covers the weights alone. Calibrators name it."""
    released_fingerprint: str | None = None
    """What release 0.1 gave the same files, by which its results are recognised."""
    first_languages: tuple[str, ...] = ()
    """The first model's own, where `languages` are those that a second one knows too."""
    second: "ModelInfo | None" = None
    stages: Mapping[str, str] = field(default_factory=dict)
    """By name, the recipes of the stages over a whole recording."""
    adapter_lender: str = ""
    """As in the recogniser's traits."""


def fingerprint_of(parts: list[str | None], files: list[Path]) -> str | None:
    """Of other fingerprints and the content of files. None if one of the `parts` is."""
    for path in files:
        try:
            with open(path, "rb") as file:
                parts = [*parts, hashlib.file_digest(file, "sha256").hexdigest()]
        except OSError as error:
            raise ModelError(f"{path} cannot be read: {error.strerror}") from error
    return None if None in parts else hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:16]
