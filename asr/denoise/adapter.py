"""An adapter, through which one checkpoint's encoder reads three streams of a noisy window at once.

The streams are the mel powers as they are, under the adapter's own gain, which also takes out echoes, and
under the gain that the first pass's phone states refined. Beside them it reads those states' posteriors.
"""

import hashlib
import io
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from asr.denoise import adapter_file
from asr.denoise.analysis import sigmoid
from asr.denoise.onnx_model import OnnxModel
from asr.denoise.spectrum import Spectrum
from asr.errors import ModelError
from asr.support.arrays import Float32

FORMAT_VERSION = 1
RESIDUAL_GAIN = 0.003  # added to the adapter's own gain
GENTLE_FLOOR = 0.1  # of the refined gain
PHONES = 40


def find_adapter(folder: Path, checkpoint: str, base: str = "") -> "Adapter | None":
    path = adapter_file(folder, checkpoint, base)
    return Adapter(path) if path.exists() else None


class Adapter:
    def __init__(self, path: Path) -> None:
        try:
            content = path.read_bytes()
            self.weights = dict(np.lib.npyio.NpzFile(io.BytesIO(content)))
            if (version := int(self.weights.pop("format"))) > FORMAT_VERSION:
                raise ModelError(f"{path}: has format {version}, newer than {FORMAT_VERSION}: upgrade Rehear")
            self.gain_network: bytes = self.weights.pop("gain_network").tobytes()
        except (OSError, ValueError, KeyError, EOFError, BadZipFile, ZlibError) as error:
            raise ModelError(f"{path}: cannot be read as an adapter: {error}") from error
        self.digest = hashlib.sha256(content).hexdigest()[:16]
        self._network = OnnxModel(path, self.gain_network)

    @property
    def rank(self) -> int:
        return len(self.weights["encoder.conv2.down"])

    def gain(self, power: Float32) -> Float32:
        """Its own gain for mel powers (frames, 80), as its encoder reads it."""
        return self.bare_gain(power) + RESIDUAL_GAIN

    def bare_gain(self, power: Float32) -> Float32:
        spectrum = Spectrum.of(power)
        return sigmoid(self._network(spectrum.standardise(spectrum.logs), spectrum.summary)[0])

    def adapted(self, name: str, weight: Float32) -> Float32:
        """What becomes of the encoder's weight `name`. That of the first convolution gets wider.

        An attention's queries, keys and values are stacked, under the name of the queries.
        """
        if name in self.weights:
            return self.weights[name].astype(np.float32)
        up, down = (self.weights[f"{name}.{factor}"].astype(np.float32) for factor in ("up", "down"))
        return weight + (up @ down).reshape(weight.shape)


class AdapterInput(NamedTuple):
    """What an adapter reads of a window, besides its powers and their refined gain."""

    adapter: Adapter
    gain: Float32  # (frames, 80): its own
    phones: Float32  # (frames, PHONES): the first pass's posteriors, or zeros

    def of_frames(self, frames: "slice | np.ndarray") -> "AdapterInput":
        return AdapterInput(self.adapter, self.gain[frames], self.phones[frames])


def save_adapter(path: Path, gain_network: bytes, weights: Mapping[str, Float32]) -> None:
    """`weights` has whole weights by the checkpoint's names, or updates as `NAME.up` and `NAME.down`."""
    arrays = {name: array.astype(np.float16) for name, array in weights.items()}
    content = io.BytesIO()
    network = np.frombuffer(gain_network, np.uint8)
    np.savez_compressed(content, allow_pickle=False, format=FORMAT_VERSION, gain_network=network, **arrays)
    (draft := path.with_suffix(".draft")).write_bytes(content.getvalue())
    draft.replace(path)
