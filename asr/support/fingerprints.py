"""Names for the content of files, wherever they lie."""

import hashlib
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from asr.errors import ModelError
from asr.support.cache import cached_folder

_LARGEST_FORGOTTEN_BYTES = 8 << 20
_CLOCK_STEP_NS = 2 * 10**9  # of the coarsest file systems
# Shipped calibrators and adapters name these published checkpoints as release 0.2 did, so they keep the name.
_PUBLISHED = {
    "ae6f5faff6f4e7c7": "60c68bd8823b8003",  # openai/whisper-tiny
    "71782a04ddbf0e18": "4c1a71b18c1ee7c2",  # openai/whisper-base
    "596b0d5ba20d8f1e": "5933cf111264a04f",  # openai/whisper-small
    "306e6618cd65d186": "66ce32195e6500cb",  # facebook/wav2vec2-base-960h
    "a1d272c57c2dfe80": "a7d2c224166ebd00",  # nvidia/parakeet-ctc-0.6b
    "26983765a79e4036": "3f636f3bc3f1a63e",  # nvidia/parakeet-tdt-0.6b-v3
}


class WeightNames(NamedTuple):
    exact: str
    """Covers every byte."""
    sampled: str
    """Covers 2,048 slices of each file. It names adapters, which serve near-equal weights too."""

    @property
    def former(self) -> str:
        """What releases up to 0.2 stored for these weights, unless that is known to mean other ones."""
        return self.exact if self.sampled in _PUBLISHED.values() else self.sampled


def weight_names(config: Path, weights: Sequence[Path]) -> WeightNames:
    exact = fingerprint_of([], [config, *weights])
    sample = hashlib.sha256(config.read_bytes())
    for path in weights:
        size = path.stat().st_size
        with open(path, "rb") as file:
            for offset in range(0, size, max(size // 2048, 1)):
                file.seek(offset)
                sample.update(file.read(256))
    return WeightNames(_PUBLISHED.get(exact, exact), sample.hexdigest()[:16])


def fingerprint_of(parts: Sequence[str], files: Sequence[Path] = ()) -> str:
    """Of other fingerprints and the content of files."""
    return hashlib.sha256(" ".join([*parts, *map(file_digest, files)]).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """SHA-256 of the whole file. The cache remembers a large one's until anything touches the file."""
    try:
        return _remembered(path) or _hashed(path)
    except OSError as error:
        raise ModelError(f"{path} cannot be read: {error.strerror}") from error


def _remembered(path: Path) -> str | None:
    """No program can set a change time back, but a second write within the clock's step leaves it."""
    status = path.stat()
    if status.st_size <= _LARGEST_FORGOTTEN_BYTES or time.time_ns() - status.st_ctime_ns < _CLOCK_STEP_NS:
        return None
    state = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    key = hashlib.sha256(repr((os.path.realpath(path), state)).encode()).hexdigest()
    with suppress(OSError):  # The cache may be full or missing.
        folder = cached_folder(f"digests/{key}", lambda draft: (draft / _hashed(path)).touch())
        return next((entry.name for entry in folder.iterdir()), None)
    return None


def _hashed(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
