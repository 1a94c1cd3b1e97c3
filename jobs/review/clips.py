"""A few seconds of a recording as a WAV file, on the clock that its transcript has."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, BinaryIO, cast

import av
import numpy as np
import soundfile
import soxr

from asr.audio import SAMPLE_RATE, open_audio
from asr.audio.conditioning import Mixer
from asr.audio.source import Source
from asr.errors import InputError
from asr.records import Seconds
from jobs.results.rows import Row
from jobs.storage import store_for

LONGEST_CLIP_S = 300.0
_BLOCK_BYTES = 128 << 10
_NEAR_START_S = 20.0
_RUN_UP_S = 1.0  # A decoder needs the frames before those that are wanted.
_LENGTH_SLACK_S = 0.25
_SEEKABLE_FORMATS = "wav,w64,aiff,au,caf,nistsphere,flac,mp3,ogg,mov,matroska,asf,wv,mpegts"
_TIMING_WARNINGS = re.compile("damaged|gaps|changes")
_MP3_PROBE_PACKETS = 200
_LOUDEST_GAIN = 10.0


def read_clip(row: Row, channel: int, start_s: Seconds, end_s: Seconds) -> bytes:
    """`row` is from `recordings`. Its recipe tells which track was read, and whether it was mixed."""
    uri, store = row["uri"], store_for(row["uri"])
    if not 0 <= start_s < end_s <= start_s + LONGEST_CLIP_S:
        raise InputError(f"a clip lasts up to {LONGEST_CLIP_S:g} s, from 0 s on")
    if (file := store.stat(uri)) is None:
        raise InputError(f"{uri} is gone; if it has moved, use `rehear relocate`")
    settings = dict(re.findall(r" (channels|track)=(\S+)", row["recipe"] or ""))
    is_split, track = settings.get("channels") == "split", settings.get("track")
    with store.open_ranged(file) as ranged:
        stream, samples = cast(BinaryIO, _BlockReader(ranged, file.size)), None
        if start_s > _NEAR_START_S and not _TIMING_WARNINGS.search(" ".join(row["warnings"] or ())):
            with suppress(av.FFmpegError):
                samples = _by_seeking(Source(stream, uri), row["duration_s"], is_split, start_s, end_s)
        if samples is None:
            with open_audio(stream, uri, channels="split" if is_split else "mix", track=track) as audio:
                samples = _cut(_numbered(audio.blocks()), SAMPLE_RATE, start_s, end_s)
    if not 0 <= channel < len(samples):
        raise InputError(f"{uri} has no channel {channel} at {start_s:g} s")
    peak = float(np.abs(samples[channel]).max(initial=0))
    content = io.BytesIO()
    levelled = samples[channel] * 0.9 / max(peak, 1 / _LOUDEST_GAIN)
    soundfile.write(content, levelled, SAMPLE_RATE, "PCM_16", format="WAV")
    return content.getvalue()


def _by_seeking(
    source: Source, duration_s: Seconds, is_split: bool, start_s: Seconds, end_s: Seconds
) -> np.ndarray | None:
    """None where the container's times cannot be trusted: it must state the length that was decoded."""
    options = {"format_whitelist": _SEEKABLE_FORMATS, "protocol_whitelist": "none"}

    def opened(**more: str) -> av.container.InputContainer:
        source.seek(0)
        return av.open(cast(Any, source), "r", container_options=options | more, metadata_errors="replace")

    with opened() as container:
        streams = container.streams.audio
        stated_s = (container.duration or 0) / av.time_base
        if (
            len(streams) != 1
            or streams[0].codec_context is None
            or abs(stated_s - duration_s) > _LENGTH_SLACK_S
        ):
            return None
        is_even_mp3 = container.format.name == "mp3" and _has_constant_bit_rate(container)
    # Without this flag, FFmpeg walks through an MP3 file, which is the only exact way at a varying bit rate.
    with opened(**({"fflags": "+fastseek"} if is_even_mp3 else {})) as container:
        stream, origin_s = container.streams.audio[0], (container.start_time or 0) / av.time_base
        container.seek(int((origin_s + start_s - _RUN_UP_S) / (stream.time_base or 1)), stream=stream)
        samples = _cut(_decoded(container, origin_s), stream.rate, start_s, end_s)
        source.raise_read_failure()
        if not samples.size:
            return None
        if not is_split:
            layout = tuple(each.name for each in stream.layout.channels) if len(samples) > 2 else ()
            samples = Mixer(lambda _: None).mix(samples, layout)
        return soxr.resample(samples.T, stream.rate, SAMPLE_RATE).T


def _has_constant_bit_rate(container: av.container.InputContainer) -> bool:
    """The first frames must have the whole file's mean rate, since silence alone is even at any setting."""
    stream = container.streams.audio[0]
    packets = [packet for packet, _ in zip(container.demux(stream), range(_MP3_PROBE_PACKETS), strict=False)]
    sizes = [packet.size for packet in packets if packet.size]
    seconds = float(sum(packet.duration or 0 for packet in packets) * (stream.time_base or 0))
    return max(sizes, default=2) - min(sizes, default=0) <= 1 and (
        abs(8 * sum(sizes) - seconds * (stream.bit_rate or 0)) < 0.008 * sum(sizes)
    )


def _decoded(container: av.container.InputContainer, origin_s: Seconds) -> Iterator[tuple[int, np.ndarray]]:
    converter, position = av.AudioResampler("fltp"), None
    for packet in container.demux(audio=0):
        with suppress(av.InvalidDataError):  # The first frames may refer to earlier ones.
            for frame in cast(list[av.AudioFrame], packet.decode()):
                if position is None:
                    position = round(((frame.time or 0) - origin_s) * frame.rate)
                for converted in converter.resample(frame):
                    yield position, converted.to_ndarray()
                    position += converted.samples


def _numbered(blocks: Iterable[np.ndarray]) -> Iterator[tuple[int, np.ndarray]]:
    position = 0
    for block in blocks:
        yield position, block
        position += block.shape[1]


def _cut(blocks: Iterable[tuple[int, np.ndarray]], rate: int, start_s: Seconds, end_s: Seconds) -> np.ndarray:
    """Blocks (channels, n) come with the number of their first sample. Empty if they begin too late."""
    first, end = round(start_s * rate), round(end_s * rate)
    parts: list[np.ndarray] = []
    for position, block in blocks:
        if position >= end or (position > first and not parts):
            break
        if position + block.shape[1] > first:
            parts.append(block[:, max(first - position, 0) : end - position])
    return np.concatenate(parts, axis=1) if parts else np.zeros((0, 0), np.float32)


class _BlockReader:
    """Turns a decoder's many small reads into few requests."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream, self._size, self._position = stream, size, 0
        self._block = lru_cache(16)(self._read_block)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int) -> bytes:
        number, offset = divmod(self._position, _BLOCK_BYTES)
        data = self._block(number)[offset : offset + size]
        self._position += len(data)
        return data

    def _read_block(self, number: int) -> bytes:
        self._stream.seek(number * _BLOCK_BYTES)
        return self._stream.read(_BLOCK_BYTES)
