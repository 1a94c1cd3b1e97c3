"""Kernels whose machine code is kept in Rehear's cache.

By itself numba watches only the file that defines a kernel, not what the kernel inlines from other files, and
processors that share a folder can overwrite each other's code. Here a folder is named after all that decides
the machine code, so its content is never outdated and equal installations share it.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from enum import Enum, EnumMeta
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Self, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.core import caching, config
from numba.core.runtime import rtsys

from asr.support.cache import cache_root

_PACKAGE = "asr."
_IMPORTED = re.compile(r"^(?:from|import) (asr\.[\w.]+)", re.MULTILINE)
_COMPILERS = ("numba", "llvmlite")
_NEWEST_TESTED = (0, 68)  # A later numba may need more of itself to load a kernel.

Namespace = Mapping[str, Any]
_Kernel = TypeVar("_Kernel", bound=Callable[..., Any])


def cached_njit(**options: Any) -> Callable[[_Kernel], _Kernel]:
    """As `numba.njit(cache=True, ...)`. Only the decorated kernel is affected, and no other package's."""

    def decorate(function: _Kernel) -> _Kernel:
        kernel: Any = numba.njit(**options)(function)
        kernel._cache = _Cache(function)
        return kernel

    return decorate


class _Locator(caching._CacheLocator):
    def __init__(self, kernel: Callable[..., Any]) -> None:
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_root() / "kernels")
        self._folder = root / _target() / f"{kernel.__module__}-{_digest(*_inputs(kernel.__globals__))}"
        self._line = kernel.__code__.co_firstlineno
        self._py_file = kernel.__code__.co_filename  # numba names it in its warnings.

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> Self:
        return cls(py_func)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str:
        return self._folder.name

    def get_disambiguator(self) -> str:
        return str(self._line)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes: Any = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import all that it can compile, which takes longer than loading every kernel.

        Stored code needs only the runtime, and the symbols of `hashing` if it hashes.
        """
        if numba.version_info.short > _NEWEST_TESTED:
            return super().load_overload(sig, target_context)
        import_module("numba.cpython.hashing")
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


@cache
def _target() -> str:
    """Names the processor and the compiler."""
    settings: Any = config
    name = settings.CPU_NAME or binding.get_host_cpu_name()
    features = settings.CPU_FEATURES
    if features is None:
        features = numba.core.codegen.get_host_cpu_features()
    options = f"{numba.__version__} {settings.OPT} {settings.BOUNDSCHECK}"
    return f"{name}-{_digest(binding.get_process_triple(), features, options)}"


def _inputs(start: Namespace) -> Iterator[str]:
    """The sources of a module and of the kernel modules that it reaches, and the constants that they see."""
    waiting, seen = [start], {start["__name__"]}
    while waiting:
        namespace = waiting.pop()
        values = {name: value for name, value in namespace.items() if not name.startswith("__")}
        yield from (f"{name}={text}" for name, value in values.items() if (text := _constant(value)))
        if namespace is not start and not _holds_kernels(namespace):
            continue
        yield (source := _source(namespace["__file__"]))
        # A module that is imported whole may lend its constants, even if it holds no kernel.
        whole = {value.__name__ for value in values.values() if isinstance(value, ModuleType)}
        for name in sorted({*_IMPORTED.findall(source), *map(_origin, values.values())} - seen):
            module = sys.modules.get(name) if name.startswith(_PACKAGE) and name != __name__ else None
            if module and (name in whole or _holds_kernels(vars(module))):
                seen.add(name)
                waiting.append(vars(module))


def _holds_kernels(namespace: Namespace) -> bool:
    values = list(namespace.values())
    return any(_origin(each).startswith(_COMPILERS) for value in values for each in (value, type(value)))


def _origin(value: Any) -> str:
    return value.__name__ if isinstance(value, ModuleType) else str(getattr(value, "__module__", ""))


def _constant(value: Any) -> str:
    """A value as numba would freeze it into machine code. Empty for a value that it cannot freeze."""
    if isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | Enum):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple):
        return f"({','.join(map(_constant, value))})"
    if isinstance(value, EnumMeta):
        return _constant(tuple(value.__members__.values()))
    if isinstance(value, type) and issubclass(value, tuple | np.generic):
        return f"{value.__module__}.{value.__qualname__}{getattr(value, '_fields', '')}"
    return ""


@cache
def _source(path: str) -> str:
    return Path(path).read_text(encoding="utf-8")


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:16]
