"""Whether CUDA works here. What a scheduler calls a GPU may be of another make, or lack its libraries."""

import ctypes
from importlib.util import find_spec
from pathlib import Path

from asr.errors import ModelError

_CUBLAS = "libcublas.so.12"


def check_cuda() -> None:
    """Raises `ModelError` with the reason if CTranslate2 cannot compute on a GPU of this machine."""
    import ctranslate2

    if not ctranslate2.get_cuda_device_count():
        raise ModelError("no NVIDIA GPU with a driver for CUDA 12 was found")
    try:
        # CTranslate2 asks for it by name at its first matrix product, and then finds it loaded.
        ctypes.CDLL(_cublas_path())
    except OSError as error:
        raise ModelError(f"install Rehear's `gpu` extra, which brings CUDA 12's cuBLAS: {error}") from error


def _cublas_path() -> str:
    """That of NVIDIA's Python package, or else the name under which the system may have it."""
    package = find_spec("nvidia")
    folders = (package and package.submodule_search_locations) or []
    paths = (Path(folder, "cublas", "lib", _CUBLAS) for folder in folders)
    return next((str(path) for path in paths if path.exists()), _CUBLAS)
