"""Reads a recording block by block, so that memory does not grow with its length."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any, BinaryIO

import numpy as np

from asr.audio.handling import APART, Channels
from asr.audio.source import MAX_HOURS, WHOLE, Source, Span
from asr.audio.track_reader import TrackReader
from asr.audio.tracks import ALL, parse_track
from asr.errors import AudioError
from asr.records import SAMPLE_RATE, Recording
from asr.support.loudness import LoudnessMeter


class AudioReader:
    """`sample_rate` and `channels` are the source's. `duration_s` and `warnings` grow as it is read.

    Of several tracks, they are the highest rate, the sum of the channels and the longest duration.
    Second t of the blocks is second `start_s + t * speed` of the file.
    """

    def __init__(
        self, sources: Sequence[Source], tracks: Sequence[TrackReader | None], speed: float, is_auto: bool
    ) -> None:
        self.start_s, self.speed = sources[0].start_s, speed
        self._sources = sources
        self._tracks = tracks
        self._is_auto = is_auto
        self._meter = LoudnessMeter()
        self.sample_rate = max(track.sample_rate for track in tracks if track)
        self.channels = sum(track.channels if track else 1 for track in tracks)

    @property
    def duration_s(self) -> float:
        return max(track.duration_s for track in self._tracks if track)

    @property
    def warnings(self) -> tuple[str, ...]:
        # A two-channel call is no fault. The stored `channel_handling` is that at the file's own speed.
        is_told = self.channel_handling == "split" and self.speed == 1
        return tuple(
            f"track {number}: {warning}" if len(self._sources) > 1 else warning
            for number, source in enumerate(self._sources, 1)
            for warning in source.warnings
            if not (is_told and warning == APART)
        )

    @property
    def loudness(self) -> tuple[bytes, ...]:
        """Of the blocks so far, which must be at 16 kHz."""
        return self._meter.levels

    @property
    def channel_handling(self) -> str | None:
        """Under auto: `mix` or `split` if that setting gives the very same blocks, and else `adjusted`."""
        if not self._is_auto:
            return None
        tracks = [track for track in self._tracks if track]
        if not any(track.is_adjusted for track in tracks):
            if all(track.width == 1 for track in tracks):
                return "mix"
            if all(track.width == track.channels for track in tracks):
                return "split"
        return "adjusted"

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 arrays (channels, n) at the output rate. A reader gives them once."""
        return self._meter.measuring(self._side_by_side())

    def _side_by_side(self) -> Iterator[np.ndarray]:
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
    channels: Channels = "mix",
    rate: int = SAMPLE_RATE,
    track: str | None = None,
    span: Span | None = None,
    speed: float = 1.0,
    handled: Sequence[str] | None = None,
    on_progress: Callable[[], None] | None = None,
) -> Iterator[AudioReader]:
    """Decode a seekable stream, whatever its name says.

    `track` is a number counted from 1 among the audio tracks, a language or `all`; without it, the default
    track is read. With `all`, each track is mixed or split on its own, and their channels follow in order.
    `span` is the part to read, from and to seconds of the file; its end may be None. `speed` plays the
    file faster or slower, as a tape machine would.

    With `channels="auto"`, several channels are first listened through, and `on_progress` is called
    meanwhile. To get the channels of an earlier reading without that, see `as_before`.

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
    tracks: list[TrackReader | None] = []
    failures = []
    with ExitStack() as stack:
        # Each track has a demuxer of its own, so that one that starts late holds up no other in memory.
        for source in sources:
            try:
                reader = TrackReader(source, split=channels == "split", rate=rate, speed=speed)
                stack.enter_context(closing(reader))
                if channels == "auto":
                    prefix = f"track {len(tracks) + 1}: " if choice == ALL else ""
                    reader.adapt(handled and [each.removeprefix(prefix) for each in handled], on_progress)
                tracks.append(reader)
            except AudioError as error:
                failures.append(error)
                source.warn(f"left silent: {str(error).removeprefix(f'{name}: ')}")
                tracks.append(None)
            sources[0].check_format(rate, sum(each.width if each else 1 for each in tracks))
            if choice == ALL and len(sources) < sources[0].track_count:
                sources.append(Source(stream, name, str(len(sources) + 1), span))
        if not any(tracks):
            raise failures[0]
        yield AudioReader(sources, tracks, speed, channels == "auto")


@contextmanager
def open_recording(recording: Recording, **options: Any) -> Iterator[AudioReader]:
    """Its span, at its speed. `options` are the other ones of `open_audio`."""
    with (
        recording.open() as stream,
        open_audio(stream, recording.name, span=recording.span, speed=recording.speed, **options) as audio,
    ):
        yield audio


def read_audio(path: str | os.PathLike[str], rate: int = SAMPLE_RATE) -> np.ndarray:
    """A whole local recording, mixed to one channel."""
    try:
        with open(path, "rb") as stream, open_audio(stream, os.fspath(path), rate=rate) as audio:
            return np.concatenate([np.zeros(0, np.float32), *(block[0] for block in audio.blocks())])
    except OSError as error:
        raise AudioError(f"{path}: cannot be read: {error.strerror}") from error
