from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
import soundfile
import soxr

from asr.errors import AudioError

SAMPLE_RATE = 16000


class AudioReader:
    def __init__(self, file: soundfile.SoundFile, split: bool, rate: int) -> None:
        self._file, self._split, self._rate = file, split, rate
        self.sample_rate, self.channels = file.samplerate, file.channels
        self.duration_s = 0.0
        self.warnings: tuple[str, ...] = ()

    def blocks(self) -> Iterator[np.ndarray]:
        resampler = soxr.ResampleStream(self.sample_rate, self._rate, self.channels if self._split else 1)
        last = False
        while not last:
            block = self._file.read(self.sample_rate * 10, dtype="float32", always_2d=True)
            last = not len(block)
            self.duration_s += len(block) / self.sample_rate
            block = resampler.resample_chunk(block if self._split else block.mean(1, keepdims=True), last)
            if len(block):
                yield np.ascontiguousarray(block.T)


@contextmanager
def open_audio(
    stream: BinaryIO, name: str, *, channels: str = "mix", rate: int = SAMPLE_RATE
) -> Iterator[AudioReader]:
    try:
        with soundfile.SoundFile(stream) as file:
            yield AudioReader(file, channels == "split", rate)
    except soundfile.LibsndfileError as error:
        raise AudioError(f"{name}: {error.error_string}") from error


def read_audio(path: Any, rate: int = SAMPLE_RATE) -> np.ndarray:
    with open(path, "rb") as stream, open_audio(stream, str(path), rate=rate) as audio:
        return np.concatenate([block[0] for block in audio.blocks()])
