"""The clean-speech model whose states a first pass's words are expanded into."""

import zipfile
from pathlib import Path

import numpy as np

from asr.denoise.spectrum import FLOOR
from asr.errors import ModelError
from asr.states.acoustic import AcousticModel
from asr.support.arrays import Float32

BINS_PER_BAND = 2
_FORMAT_VERSION = 1


def log_bands(power: Float32, level: float) -> Float32:
    """Log powers in bands of two mel bins: a Gaussian cannot use finer detail, which follows the pitch."""
    return np.log((power[:, 0::2] + power[:, 1::2]) / np.float32(level) + np.float32(FLOOR))


def long_term_spectrum(logs: Float32) -> Float32:
    """What is taken for the channel of clean speech. The model describes `logs` minus this."""
    return np.log(np.exp(logs).mean(axis=0))


def save_phone_states(model: AcousticModel, path: Path) -> None:
    np.savez_compressed(path, allow_pickle=False, version=_FORMAT_VERSION, **model.to_arrays())


def load_phone_states(path: Path) -> AcousticModel:
    try:
        with open(path, "rb") as file, np.load(file) as arrays:
            if (version := int(arrays["version"])) > _FORMAT_VERSION:
                raise ModelError(
                    f"{path}: has format {version}, newer than {_FORMAT_VERSION}: upgrade Rehear"
                )
            return AcousticModel.from_arrays(arrays)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ModelError(f"{path}: cannot be read as phone states: {error}") from error
