"""What runs a frame model's network: our kernels in this process, or PyTorch on a device."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from asr.features.mel import RATE
from asr.frames.checkpoint import Checkpoint
from asr.frames.networks.interface import EarlyExit
from asr.frames.posteriors import Posteriors
from asr.frames.search.lockstep import NativeJoint
from asr.frames.search.searcher import Found, Pruning, Searcher
from asr.frames.search.word_model import MILD_COSTS, USUAL_COSTS
from asr.language.arpa import read_arpa
from asr.recogniser.device import BATCH_SIZE, Call, Device
from asr.settings import AUTO, Settings
from asr.support.arrays import Float32

_TRANSDUCER_LM_SHARE = 0.4  # of `lm_weight`, as it has a language model of its own
_PROBE_SAMPLES = 30720  # a whole number of any usual frames


class Clip(NamedTuple):
    samples: Float32
    language: str = ""

    @property
    def cost(self) -> float:
        return len(self.samples) / RATE


class FrameEngine(Protocol):
    batch_size: int
    frame_s: float

    def encode(self, clips: Sequence[Clip]) -> list[Any]:
        """A CTC model's `Posteriors`, or what `transduce` reads."""

    def transduce(self, encoded: Sequence[Any], searcher: Searcher, pruning: Pruning) -> list[Found]: ...


class NativeEngine:
    """Each of its `threads` encodes a clip of its own."""

    def __init__(self, checkpoint: Checkpoint, settings: Settings, threads: int = 1) -> None:
        self._network = checkpoint.load_network("float32" if settings.precision == "float32" else "int8")
        if isinstance(self._network, EarlyExit):  # Those two make `--preset fast`.
            self._network.stops_early = settings.model == AUTO and settings.second_pass_budget == 0
        self.frame_s = checkpoint.frame_s
        self.batch_size, self._map = threads, ThreadPoolExecutor(threads).map if threads > 1 else map

    def encode(self, clips: Sequence[Clip]) -> list[Any]:
        outputs = self._map(lambda clip: self._network.encode(*clip), clips)
        if self._network.transducer:
            return list(outputs)
        return [each if isinstance(each, Posteriors) else Posteriors.of(each) for each in outputs]

    def transduce(self, encoded: Sequence[Any], searcher: Searcher, pruning: Pruning) -> list[Found]:
        assert self._network.transducer
        return searcher.search_transducer(NativeJoint(self._network.transducer, encoded), pruning)


class DeviceEngine:
    """A transducer is encoded and searched in one call, as its search needs the networks at every step."""

    batch_size = BATCH_SIZE

    def __init__(self, checkpoint: Checkpoint, settings: Settings, device: Device) -> None:
        self._device, self._is_transducer = device, checkpoint.is_transducer
        self._model, self._settings = checkpoint.name, settings
        self.frame_s = checkpoint.frame_s or self._measured_frame_s()

    def encode(self, clips: Sequence[Clip]) -> list[Any]:
        if self._is_transducer:
            return list(clips)
        return self._device.run(Call("posteriors", self._model, self._settings), clips)

    def transduce(self, encoded: Sequence[Any], searcher: Searcher, pruning: Pruning) -> list[Found]:
        return self._device.run(Call("transduce", self._model, self._settings, (pruning,)), encoded)

    def _measured_frame_s(self) -> float:
        short, long = self.encode([Clip(np.zeros(RATE + more, np.float32)) for more in (0, _PROBE_SAMPLES)])
        return _PROBE_SAMPLES / RATE / (long.frames - short.frames)


def searchers(checkpoint: Checkpoint, settings: Settings) -> dict[str, Searcher]:
    """By language. Most models have one table of tokens for all of theirs."""
    language_model = read_arpa(Path(settings.lm)) if settings.lm else None
    weight = settings.lm_weight * (_TRANSDUCER_LM_SHARE if checkpoint.is_transducer else 1)
    costs = MILD_COSTS if checkpoint.knows_words else USUAL_COSTS
    return {
        language: Searcher(
            checkpoint.tokens(language), settings.favoured_terms, language_model, weight, costs
        )
        for language in (
            checkpoint.languages if checkpoint.has_language_weights else checkpoint.languages[:1]
        )
    }
