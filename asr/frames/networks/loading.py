"""Loading a checkpoint's network."""

from pathlib import Path

from asr.frames.networks.architectures import Wav2Vec2Config
from asr.frames.networks.checkpoint import Checkpoint
from asr.frames.networks.interface import Network, Precision
from asr.frames.networks.layers import Layers, packing
from asr.frames.networks.parakeet import Parakeet
from asr.frames.networks.wav2vec2 import Wav2Vec2
from asr.kernels.processor import instruction_set
from asr.support.cache import cached_folder


def load_network(checkpoint: Checkpoint, precision: Precision = "int8") -> Network:
    """A processor without AVX2 gets float32 whatever is asked for."""
    if precision == "float32" or not instruction_set():
        return _network(checkpoint, None)

    def pack(folder: Path) -> None:
        _network(checkpoint, folder)

    return _network(checkpoint, cached_folder(f"frames-v3-{packing()}/{checkpoint.weight_names.exact}", pack))


def _network(checkpoint: Checkpoint, packed: Path | None) -> Network:
    config, layers = checkpoint.config, Layers(checkpoint.tensors, packed)
    if isinstance(config, Wav2Vec2Config):
        return Wav2Vec2(checkpoint, config, layers)
    return Parakeet(checkpoint, config, layers)
