"""Whether CUDA works here. What a scheduler calls a GPU may be of another make, or lack its libraries."""

import ctypes

from asr.errors import ModelError

_CUBLAS = "libcublas.so.12"


def check_cuda() -> None:
    """Raises `ModelError` with the reason if CTranslate2 cannot compute on a GPU of this machine."""
    import ctranslate2

    if not ctranslate2.get_cuda_device_count():
        raise ModelError("no NVIDIA GPU with a driver for CUDA 12 was found")
    try:
        ctypes.CDLL(_CUBLAS)  # CTranslate2 would miss it only at the first matrix product.
    except OSError as error:
        raise ModelError(f"CUDA 12's cuBLAS is not on LD_LIBRARY_PATH: {error}") from error
