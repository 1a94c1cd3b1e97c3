"""Running the shipped networks."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from asr.errors import ModelError
from asr.support.arrays import Float32
from asr.support.onnx_sessions import cpu_session

MODELS = Path(__file__).parent / "models"
FORMAT_VERSION = 1
VERSION_KEY = "rehear_format"
FRAME_MULTIPLE = 8  # the networks halve the frame rate up to three times
_session = lru_cache(maxsize=2)(cpu_session)  # Several stages of a worker run the gain network.


class OnnxModel:
    """A network from (frames, features) and a summary of the window to its outputs, on one thread."""

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        """With `content`, the network lies inside the file at `path`."""
        try:
            self._session = _session(path.read_bytes() if content is None else content)
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ModelError(f"{path}: cannot be read as a network: {error}") from error
        version = self._session.get_modelmeta().custom_metadata_map.get(VERSION_KEY, "")
        if not version.isdigit():
            raise ModelError(f"{path}: was not made by `rehear train gain`")
        if int(version) > FORMAT_VERSION:
            raise ModelError(f"{path}: has format {version}, newer than {FORMAT_VERSION}: upgrade Rehear")

    def __call__(self, maps: Float32, summary: Float32) -> list[Float32]:
        """The outputs, of which those with a time axis are cut to the frames of `maps`."""
        padded = np.pad(maps, ((0, -len(maps) % FRAME_MULTIPLE), (0, 0)), mode="edge")
        outputs = self._session.run(None, {"maps": padded[None], "summary": summary[None]})
        return [output[0, : len(maps)] if output.ndim > 1 else output[0] for output in outputs]
