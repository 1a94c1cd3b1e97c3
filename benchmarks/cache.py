"""Results that are kept only for as long as all that made them stays the same.

A key holds the function's code (its module and all of ours that this imports, the product's source and
weights included), the installed libraries, the processor, the corpora and the arguments.
"""

import ast
import hashlib
import json
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache, wraps
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import soundfile
from llvmlite.binding import get_host_cpu_features
from pydantic import BaseModel

from asr.support.cache import cached_folder
from benchmarks.corpus import DATA, RATE
from benchmarks.runner import ROOT

P = ParamSpec("P")
T = TypeVar("T")
_PRODUCT = ("asr", "cluster", "jobs")


def cached(function: Callable[P, T]) -> Callable[P, T]:
    """Keeps what the function returns."""

    @cached_files
    @wraps(function)
    def write(folder: Path, /, *args: P.args, **kwargs: P.kwargs) -> None:
        (folder / "result.pickle").write_bytes(pickle.dumps(function(*args, **kwargs)))

    def read(*args: P.args, **kwargs: P.kwargs) -> T:
        return pickle.loads((write(*args, **kwargs) / "result.pickle").read_bytes())

    return read


def cached_files(function: Callable[Concatenate[Path, P], None]) -> Callable[P, Path]:
    """Keeps what the function writes into its first argument. A call leaves that out, and returns it."""
    source = Path(str(sys.modules[function.__module__].__file__))
    code, name = code_digest(source), function.__name__.strip("_")

    def folder_of(*args: P.args, **kwargs: P.kwargs) -> Path:
        def build(folder: Path) -> None:
            function(folder, *args, **kwargs)
            if code_digest(source) != code:  # A late import may have run the new code.
                raise SystemExit(f"The code changed while {name} ran: start again.")

        key = _digest([code, _environment(), source.name, args, kwargs])
        return cached_folder(f"benchmarks/{name}/{key}", build)

    return folder_of


def stored(samples: np.ndarray, name: str, rate: int = RATE, subtype: str | None = None) -> Path:
    """An audio file of this name. Its folder is named by its content."""

    def write(folder: Path) -> None:
        soundfile.write(folder / name, samples, rate, subtype)

    return cached_folder(f"benchmarks/audio/{_digest([samples, name, rate, subtype])}", write) / name


def code_digest(source: Path, root: Path = ROOT) -> str:
    """Of a module and what it imports from the checkout. Any import of the product counts as all of it."""
    found, waiting = set[Path](), [source]
    while waiting:
        if (path := waiting.pop()) in found or path == root / "benchmarks" / "cache.py":
            continue
        found.add(path)
        for parts in _imports(path.read_bytes()) if path.is_file() else ():
            if parts[0] in _PRODUCT:
                found.update(root / package for package in _PRODUCT)
            elif (module := root.joinpath(*parts).with_suffix(".py")).exists():
                waiting.append(module)
    return _digest(sorted(found))


@cache
def _imports(source: bytes) -> list[list[str]]:
    names: list[str] = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += node.module, *(f"{node.module}.{alias.name}" for alias in node.names)
    return [name.split(".") for name in names]


@cache
def _environment() -> str:
    libraries = sorted(f"{each.name} {each.version}" for each in distributions())
    processor = [get_host_cpu_features().flatten(), *map(os.getenv, ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"))]
    corpora = [(str(path), *_stamp(path)) for path in _files(DATA)]
    return _digest([sys.version, libraries, processor, corpora])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=_content).encode()).hexdigest()[:24]


def _content(value: Any) -> Any:
    """Files count by content, also in settings. Unknown objects are refused: a repr may hide a part."""
    if isinstance(value, Path):
        files = ((path.relative_to(value.parent), path) for path in _files(value))
        return [(str(name), _file_digest(path, _stamp(path))) for name, path in files]
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, BaseModel):
        keys = value.model_dump(mode="json")
        return keys, [Path(each) for each in keys.values() if isinstance(each, str) and os.path.exists(each)]
    raise TypeError(f"a {type(value).__name__} cannot be part of a cache's key")


def _files(path: Path) -> Iterator[Path]:
    paths = sorted(path.rglob("*")) if path.is_dir() else [path]
    return (each for each in paths if "__pycache__" not in each.parts and each.is_file())


def _stamp(path: Path) -> tuple[int, int]:
    return (status := path.stat()).st_size, status.st_ctime_ns


@cache
def _file_digest(path: Path, _stamp: tuple[int, int]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
