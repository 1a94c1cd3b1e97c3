"""A device in this process, which loads each model when a call first names it."""

import gc
import re
import threading
from collections.abc import Sequence
from typing import Any

import torch

from asr.errors import DeviceError
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.other_ctc.checkpoint import OTHER_CTC, OtherCtcCheckpoint, is_other_ctc
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.frames.wav2vec2.checkpoint import Wav2Vec2Checkpoint
from asr.gpu.ctc import CtcRunner, GraniteRunner, ParakeetRunner, Wav2Vec2Runner
from asr.gpu.transducer import TransducerRunner
from asr.gpu.whisper import WhisperRunner
from asr.recogniser.device import Call, Item
from asr.settings import Settings
from asr.whisper.checkpoint import find_checkpoint, model_type

_FRAME_MODELS: dict[str, tuple[Any, Any]] = {
    "granite_speech5_ctc": (GraniteCheckpoint, GraniteRunner),
    "parakeet_ctc": (ParakeetCheckpoint, ParakeetRunner),
    "parakeet_tdt": (ParakeetCheckpoint, TransducerRunner),
    "wav2vec2": (Wav2Vec2Checkpoint, Wav2Vec2Runner),
    OTHER_CTC: (OtherCtcCheckpoint, CtcRunner),
}
# cuBLAS, cuDNN, cuFFT, kernels with 32-bit indices and the processor's allocator each say it their way.
_TOO_LARGE = re.compile(
    "out of memory|ALLOC_FAILED|ALLOCATION_FAILED|32.?bit.?index|allocate memory|unable to find an engine"
    "|CUFFT_INTERNAL_ERROR|CUBLAS_STATUS_NOT_INITIALIZED|invalid configuration argument",
    re.IGNORECASE,
)
_FIRST_LIMIT_S = {"cpu": 30.0, "cuda": 4000.0}
_LEAST_FILLED = 0.75  # of the longest item in its batch


class TorchDevice:
    """It computes each call's items as one batch. Calls from two threads keep a GPU's queue filled."""

    def __init__(self, name: str = "cuda", threads: int = 1) -> None:
        self.device, self._lock = torch.device(name), threading.Lock()
        self._runners: dict[tuple[str, Settings], Any] = {}
        torch.set_num_threads(threads)
        if self.device.type == "cuda":
            torch.backends.cuda.matmul.allow_tf32 = True  # For the output layers, which stay in float32.
            torch.backends.cuda.enable_cudnn_sdp(False)  # It makes a new plan for every length.

    def run(self, call: Call, items: Sequence[Item]) -> list[Any]:
        """Raises `MemoryError` if the batch is too large."""
        try:
            with torch.inference_mode():
                with self._lock:
                    operation = getattr(self.runner(call.model, call.settings), call.operation)
                    results = operation(items, *call.options)
                return list(results)  # A lazy answer waits for the device here, while the next is queued.
        except RuntimeError as error:
            if not _TOO_LARGE.search(str(error)):
                raise
            cause = str(error).partition("\n")[0]
        gc.collect()  # Out here, the error's frames no longer hold the batch.
        torch.cuda.empty_cache()
        raise MemoryError(cause)

    def check(self) -> None:
        """Raises `DeviceError` unless it computes rightly."""
        try:
            ones = torch.ones(64, 64, device=self.device)
            total = float((ones @ ones).sum())
        except (RuntimeError, AssertionError) as error:
            raise DeviceError(str(error).strip().partition("\n")[0]) from error
        if total != 64**3:
            raise DeviceError(f"{self.device} computes a wrong product")

    def runner(self, model: str, settings: Settings) -> Any:
        """It has a method for each operation."""
        if (runner := self._runners.get((model, settings))) is None:
            if (kind := model_type(model)) == "whisper":
                runner = WhisperRunner(find_checkpoint(model), settings, self.device)
            else:
                layout, runs = _FRAME_MODELS[OTHER_CTC if is_other_ctc(model, kind, _FRAME_MODELS) else kind]
                runner = runs(layout.find(model, settings.language), settings, self.device)
            self._runners[model, settings] = runner
        return runner


class LocalDevice(TorchDevice):
    """For a single caller. It batches items by length, and halves its batches after running out of memory."""

    def __init__(self, name: str, threads: int) -> None:
        super().__init__(name, threads)
        self.limit_s = _FIRST_LIMIT_S[self.device.type]

    def run(self, call: Call, items: Sequence[Item]) -> list[Any]:
        waiting, results = sorted(range(len(items)), key=lambda index: -items[index].cost), dict[int, Any]()
        while waiting:
            longest = max(items[waiting[0]].cost, 1.0)
            first = waiting[: max(int(self.limit_s / longest), 1)]
            batch = [index for index in first if max(items[index].cost, 1.0) >= _LEAST_FILLED * longest]
            try:
                results |= zip(batch, super().run(call, [items[index] for index in batch]), strict=True)
                waiting = waiting[len(batch) :]
            except MemoryError:
                if len(batch) == 1:
                    raise
                self.limit_s = len(batch) * longest / 2
        return [results[index] for index in range(len(items))]
