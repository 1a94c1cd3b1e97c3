"""Reads a recording block by block, so that memory does not grow with its length."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from itertools import chain, groupby
from typing import BinaryIO, Literal

import numpy as np
import soxr

from asr.audio.conditioning import Mixer, SampleCheck, fit_channels
from asr.audio.decoding import decode
from asr.audio.source import MAX_HOURS, WHOLE, Chunk, Source, Span
from asr.audio.tracks import ALL, parse_track
from asr.errors import AudioError
from asr.records import SAMPLE_RATE


class _TrackReader:
    """One track at the output rate. `width` is the number of channels in its blocks."""

    def __init__(self, source: Source, chunks: Iterator[Chunk], *, split: bool, rate: float) -> None:
        first = next(chunks, None)
        if first is None:
            raise source.error("the file holds no audio that can be decoded")
        self.sample_rate = first.rate
        self.channels = len(first.samples)
        self.width = self.channels if split else 1
        self.duration_s = 0.0
        self._source = source
        self._chunks = chain([first], chunks)
        self._split = split
        self._rate = rate

    def blocks(self) -> Iterator[np.ndarray]:
        for rate, run in groupby(self._conditioned(), lambda chunk: chunk.rate):
            for block in self._resample(run, rate):
                if block.size:
                    yield np.ascontiguousarray(block)

    def _conditioned(self) -> Iterator[Chunk]:
        source = self._source
        check, mixer = SampleCheck(source.warn), Mixer(source.warn)
        for samples, rate, layout in self._chunks:
            source.raise_read_failure()
            source.check_format(rate, len(samples))
            if (rate, len(samples)) != (self.sample_rate, self.channels):
                source.warn("the sample rate or the number of channels changes within the file")
            self.duration_s += samples.shape[1] / rate
            source.check_duration(self.duration_s)
            samples = check.repair(samples)
            samples = fit_channels(samples, self.channels) if self._split else mixer.mix(samples, layout)
            yield Chunk(samples, rate)
        source.raise_read_failure()
        check.finish()
        mixer.finish()

    def _resample(self, chunks: Iterator[Chunk], rate: int) -> Iterator[np.ndarray]:
        if rate == self._rate:
            yield from (chunk.samples for chunk in chunks)
            return
        resampler = soxr.ResampleStream(rate, self._rate, self.width)
        for chunk in chunks:
            yield resampler.resample_chunk(np.ascontiguousarray(chunk.samples.T)).T
        yield resampler.resample_chunk(np.zeros((0, self.width), np.float32), last=True).T


class AudioReader:
    """`sample_rate` and `channels` are the source's. `duration_s` and `warnings` grow as it is read.

    Of several tracks, they are the highest rate, the sum of the channels and the longest duration.
    Second t of the blocks is second `start_s + t * speed` of the file.
    """

    def __init__(
        self, sources: Sequence[Source], tracks: Sequence[_TrackReader | None], speed: float
    ) -> None:
        self.start_s, self.speed = sources[0].start_s, speed
        self._sources = sources
        self._tracks = tracks
        self.sample_rate = max(track.sample_rate for track in tracks if track)
        self.channels = sum(track.channels if track else 1 for track in tracks)

    @property
    def duration_s(self) -> float:
        return max(track.duration_s for track in self._tracks if track)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"track {number}: {warning}" if len(self._sources) > 1 else warning
            for number, source in enumerate(self._sources, 1)
            for warning in source.warnings
        )

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 arrays (channels, n) at the output rate. A reader gives them once."""
        streams = [track.blocks() if track else iter(()) for track in self._tracks]
        if len(streams) == 1:
            yield from streams[0]
            return
        held = [np.zeros((track.width if track else 1, 0), np.float32) for track in self._tracks]
        while True:
            held = [rest if rest.size else next(more, rest) for rest, more in zip(held, streams, strict=True)]
            length = min((block.shape[1] for block in held if block.size), default=0)
            if not length:
                return
            # A track that has ended is silent until the others have.
            yield np.vstack(
                [
                    part[:, :length] if part.size else np.zeros((len(part), length), np.float32)
                    for part in held
                ]
            )
            held = [block[:, length:] for block in held]


@contextmanager
def open_audio(
    stream: BinaryIO,
    name: str,
    *,
    channels: Literal["mix", "split"] = "mix",
    rate: int = SAMPLE_RATE,
    track: str | None = None,
    span: Span | None = None,
    speed: float = 1.0,
) -> Iterator[AudioReader]:
    """Decode a seekable stream, whatever its name says.

    `track` is a number counted from 1 among the audio tracks, a language or `all`; without it, the default
    track is read. With `all`, each track is mixed or split on its own, and their channels follow in order.
    `span` is the part to read, from and to seconds of the file; its end may be None. `speed` plays the
    file faster or slower, as a tape machine would.

    Audio that cannot be used raises AudioError. What the stream itself raises is passed on unchanged.
    """
    try:
        choice = None if track is None else parse_track(track)
    except ValueError as error:
        raise AudioError(f"{name}: {error}") from None
    start_s, end_s = span = span or WHOLE
    if not (0 <= start_s <= MAX_HOURS * 3600 and (end_s is None or start_s < end_s < math.inf)):
        raise AudioError(f"{name}: no recording has a part from {start_s:g} s to {end_s or 'its end'}")
    sources = [Source(stream, name, choice, span)]
    tracks: list[_TrackReader | None] = []
    failures = []
    with ExitStack() as stack:
        # Each track has a demuxer of its own, so that one that starts late holds up no other in memory.
        for source in sources:
            try:
                chunks = stack.enter_context(closing(decode(source)))
                tracks.append(_TrackReader(source, chunks, split=channels == "split", rate=rate / speed))
            except AudioError as error:
                failures.append(error)
                source.warn(f"left silent: {str(error).removeprefix(f'{name}: ')}")
                tracks.append(None)
            sources[0].check_format(rate, sum(each.width if each else 1 for each in tracks))
            if choice == ALL and len(sources) < sources[0].track_count:
                sources.append(Source(stream, name, str(len(sources) + 1), span))
        if not any(tracks):
            raise failures[0]
        yield AudioReader(sources, tracks, speed)


def read_audio(path: str | os.PathLike[str], rate: int = SAMPLE_RATE) -> np.ndarray:
    """A whole local recording, mixed to one channel."""
    try:
        with open(path, "rb") as stream, open_audio(stream, os.fspath(path), rate=rate) as audio:
            return np.concatenate([np.zeros(0, np.float32), *(block[0] for block in audio.blocks())])
    except OSError as error:
        raise AudioError(f"{path}: cannot be read: {error.strerror}") from error
