"""Reads a recording block by block, so that memory does not grow with its length."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, groupby
from typing import BinaryIO, Literal

import numpy as np
import soxr

from asr.audio.conditioning import Mixer, SampleCheck, fit_channels
from asr.audio.decoding import decode
from asr.audio.source import Chunk, Source
from asr.errors import AudioError

SAMPLE_RATE = 16000


class AudioReader:
    """`sample_rate` and `channels` are the source's. `duration_s` and `warnings` grow as it is read."""

    def __init__(self, source: Source, chunks: Iterator[Chunk], *, split: bool, rate: int) -> None:
        first = next(chunks, None)
        if first is None:
            raise source.error("the file holds no audio that can be decoded")
        self.sample_rate = first.rate
        self.channels = len(first.samples)
        self.duration_s = 0.0
        self._source = source
        self._chunks = chain([first], chunks)
        self._split = split
        self._rate = rate

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._source.warnings)

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 arrays (channels, n) at the output rate. A reader gives them once."""
        for rate, run in groupby(self._conditioned(), lambda chunk: chunk.rate):
            for block in self._resample(run, rate):
                if block.size:
                    yield np.ascontiguousarray(block)

    def _conditioned(self) -> Iterator[Chunk]:
        source = self._source
        check, mixer = SampleCheck(source.warn), Mixer(source.warn)
        for samples, rate in self._chunks:
            source.raise_read_failure()
            source.check_format(rate, len(samples))
            if (rate, len(samples)) != (self.sample_rate, self.channels):
                source.warn("the sample rate or the number of channels changes within the file")
            self.duration_s += samples.shape[1] / rate
            source.check_duration(self.duration_s)
            samples = check.repair(samples)
            yield Chunk(fit_channels(samples, self.channels) if self._split else mixer.mix(samples), rate)
        source.raise_read_failure()
        check.finish()
        mixer.finish()

    def _resample(self, chunks: Iterator[Chunk], rate: int) -> Iterator[np.ndarray]:
        if rate == self._rate:
            yield from (chunk.samples for chunk in chunks)
            return
        channels = self.channels if self._split else 1
        resampler = soxr.ResampleStream(rate, self._rate, channels)
        for chunk in chunks:
            yield resampler.resample_chunk(np.ascontiguousarray(chunk.samples.T)).T
        yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True).T


@contextmanager
def open_audio(
    stream: BinaryIO, name: str, *, channels: Literal["mix", "split"] = "mix", rate: int = SAMPLE_RATE
) -> Iterator[AudioReader]:
    """Decode a seekable stream, whatever its name says.

    Audio that cannot be used raises AudioError. What the stream itself raises is passed on unchanged.
    """
    source = Source(stream, name)
    with closing(decode(source)) as chunks:
        yield AudioReader(source, chunks, split=channels == "split", rate=rate)


def read_audio(path: str | os.PathLike[str], rate: int = SAMPLE_RATE) -> np.ndarray:
    """A whole local recording, mixed to one channel."""
    try:
        with open(path, "rb") as stream, open_audio(stream, os.fspath(path), rate=rate) as audio:
            return np.concatenate([np.zeros(0, np.float32), *(block[0] for block in audio.blocks())])
    except OSError as error:
        raise AudioError(f"{path}: cannot be read: {error.strerror}") from error
