"""Named arrays in one versioned file, without pickle."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from asr.errors import InputError, ModelError

VERSION = 1


def write_archive(path: Path, kind: str, arrays: Mapping[str, Any]) -> None:
    """Replace `path` atomically, so that a running job reads the old file or the new one."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "wb") as file:
            np.savez_compressed(file, kind=kind, version=VERSION, **arrays)
        draft.replace(path)
    except OSError as error:
        if draft.exists():
            draft.unlink()
        raise InputError(f"{path}: cannot write the {kind}: {error.strerror}") from error


@contextmanager
def read_archive(path: Path, kind: str) -> Iterator[Mapping[str, Any]]:
    """The arrays by name. Asking for one that is missing or damaged raises `ModelError`."""
    try:
        with open(path, "rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            if (found := str(arrays["kind"])) != kind:
                raise ModelError(f"{path}: holds a {found}, not a {kind}")
            if (version := int(arrays["version"])) > VERSION:
                raise ModelError(f"{path}: format {version} is newer than this release reads; upgrade Rehear")
            yield arrays
    except OSError as error:
        raise ModelError(f"{path}: cannot read the {kind}: {error.strerror}") from error
    except (KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ModelError(f"{path}: not a {kind}, or damaged ({error})") from error
