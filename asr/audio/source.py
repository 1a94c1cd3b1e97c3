"""What every decoder reads from and hands on, and the limits that it keeps to."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO, NamedTuple

import numpy as np

from asr.audio.layouts import Layout
from asr.audio.tracks import ALL, Track, describe_tracks, find_track
from asr.errors import AudioError
from asr.records import Seconds

MAX_HOURS = 100
MAX_CHANNELS = 64
MIN_RATE, MAX_RATE = 2_000, 768_000

Span = tuple[Seconds, Seconds | None]
WHOLE: Span = (0.0, None)

_CHUNK_S = 10
_MAX_CHUNK_VALUES = 1 << 20


class Chunk(NamedTuple):
    """Float32 samples (channels, n). Rate and channels may change from one chunk to the next."""

    samples: np.ndarray
    rate: int
    layout: Layout = ()
    """The names of the channels, if the file gives them."""


def skipped(length: int, rate: int) -> Chunk:
    """Stands for samples before the span that a decoder passed over. It takes no memory."""
    return Chunk(np.broadcast_to(np.float32(0), (1, length)), rate)


def chunk_length(rate: int, channels: int) -> int:
    return min(_CHUNK_S * rate, _MAX_CHUNK_VALUES // channels)


class Source:
    """A recording's bytes as a file for the C decoders, and the warnings about it.

    Those decoders take a failed read for the end of the file, which would pass off half a recording as
    a whole one. So the failure is kept for `raise_read_failure`. They are not told the file's name
    either, as its extension may lie. Several sources may share a stream, each to read a track of its own.
    """

    def __init__(self, stream: BinaryIO, label: str, track: str | None = None, span: Span = WHOLE) -> None:
        self.label = label
        self.start_s, self.end_s = span
        self.track = track
        self.track_count = 1
        self.size = stream.seek(0, io.SEEK_END)
        self.warnings: list[str] = []
        self._stream = stream
        self._start = self._position = 0
        self._failure: BaseException | None = None

    def anew(self) -> "Source":
        """For another pass over the same part of the same track."""
        return Source(self._stream, self.label, self.track, (self.start_s, self.end_s))

    def read(self, size: int) -> bytes:
        if self._failure or self._position >= self.size:
            return b""
        try:
            size = min(size, self.size - self._position)
            self._stream.seek(self._start + self._position)
            data = self._stream.read(size)
            while len(data) < size and (more := self._stream.read(size - len(data))):
                data += more
        except BaseException as failure:
            self._failure = failure
            return b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}[whence]
        self._position = max(origin + offset, 0)
        return self._position

    def tell(self) -> int:
        return self._position

    def read_at(self, offset: int, size: int) -> bytes:
        self.seek(offset)
        data = self.read(size)
        self.raise_read_failure()
        return data

    @contextmanager
    def narrowed(self, start: int, end: int) -> Iterator[None]:
        """For a while, let the file be only these bytes."""
        whole = self._start, self.size
        self._start, self.size = self._start + start, end - start
        try:
            yield
        finally:
            self._start, self.size = whole

    def raise_read_failure(self) -> None:
        if self._failure:
            raise self._failure

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def error(self, cause: str) -> AudioError:
        """The error to raise, unless the real cause is a failed read, which is raised at once."""
        self.raise_read_failure()
        return AudioError(f"{self.label}: {cause}")

    def choose_track(self, tracks: Sequence[Track]) -> int:
        """The index of the one to read."""
        self.track_count = max(self.track_count, len(tracks))
        if not any(track.is_decodable for track in tracks):
            raise self.error("the file has no audio track that can be decoded")
        try:
            index = find_track(tracks, "1" if self.track == ALL else self.track)
        except LookupError as error:
            raise self.error(str(error)) from None
        if not tracks[index].is_decodable:
            raise self.error(f"audio track {index + 1} is in a format that cannot be decoded")
        if self.track is None and len(tracks) > 1:
            self.warn(
                f"only track {index + 1} of {len(tracks)} audio tracks was read; "
                f"--track chooses among: {describe_tracks(tracks)}"
            )
        return index

    def check_format(self, rate: int, channels: int) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise self.error(f"a sample rate of {rate} Hz is outside the limits, {MIN_RATE} to {MAX_RATE} Hz")
        if channels > MAX_CHANNELS:
            raise self.error(f"{channels} channels are more than the limit of {MAX_CHANNELS}")

    def check_duration(self, duration_s: Seconds) -> None:
        if duration_s > MAX_HOURS * 3600:
            raise self.error(f"the recording is longer than the limit of {MAX_HOURS} hours")
