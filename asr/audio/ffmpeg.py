"""Decoding through PyAV that carries on past damage and keeps time across it."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NoReturn

import av
import numpy as np
from av.container import InputContainer

from asr.audio import containers
from asr.audio.source import MAX_RATE, MIN_RATE, Chunk, Source, chunk_length
from asr.records import Seconds

# Only formats that hold their own audio. Others (HLS, DASH, concat, SDP) open further files or addresses.
_TIMED_FORMATS = ("mov", "matroska", "ogg", "flac", "asf", "flv", "mpegts", "mpeg", "rm", "mxf", "nut", "wtv")
_UNTIMED_FORMATS = (
    *("wav", "w64", "aiff", "au", "caf", "nistsphere", "voc", "sox", "ircam", "avi", "dv", "xwma", "dsf"),
    *("mp3", "aac", "loas", "ac3", "eac3", "dts", "truehd", "amr", "dss", "qcp", "oma", "mpc", "mpc8"),
    *("wv", "ape", "tta", "tak", "shn"),
)
_TELEPHONE_RATE = 8000
_MAX_DEMUX_ERRORS = 100
# Timestamps wobble by up to a frame or two. A leap beyond the longest gap is a new clock, not lost audio.
_TIMESTAMP_SLACK_S = 0.1
_LONGEST_GAP_S = 3600.0
_LONGEST_BROADCAST_GAP_S = 10.0
# AMR marks a pause with tiny frames, which FFmpeg's decoder refuses.
_AMR_PAUSE_BYTES = 7
_AMR_FRAME_S = 0.02
_LARGEST_FRAME_BYTES = 1500


def decode(source: Source, *, ignore_length: bool, headerless: str | None) -> Iterator[Chunk]:
    with _open(source, ignore_length, headerless) as container:
        stream = _choose_stream(container, source)
        clock = _Clock(container, stream, source)
        yield from _gather(_chunks(container, stream, clock, source))
        # Without a header's word for it, a duration is only FFmpeg's guess from the bit rate.
        stated_s = _stated_duration(container, stream) if clock.is_timed else 0
        if clock.position_s < stated_s - max(0.5, 0.001 * stated_s):
            source.warn(containers.CUT_SHORT)


def _open(source: Source, ignore_length: bool, headerless: str | None) -> InputContainer:
    options = {
        "format_whitelist": headerless or ",".join(_TIMED_FORMATS + _UNTIMED_FORMATS),
        "protocol_whitelist": "none",
    }
    if ignore_length:
        options["ignore_length"] = "1"
    if headerless in ("mulaw", "alaw"):
        options["sample_rate"] = str(_TELEPHONE_RATE)
    source.seek(0)
    try:
        return av.open(
            source,  # type: ignore[call-overload]
            "r",
            format=headerless,
            container_options=options,
            io_open=_refuse_to_open,
            metadata_errors="replace",
        )
    except av.FFmpegError as error:
        if source.read_at(4, 4) == b"ftyp":
            raise source.error("the MP4 index is missing or damaged; the file may be cut short") from error
        raise source.error("not audio in a known format, or its header is damaged") from error


def _refuse_to_open(url: str, *_: Any) -> NoReturn:
    raise PermissionError(f"a recording may not refer to {url}")


def _choose_stream(container: InputContainer, source: Source) -> av.AudioStream:
    streams = [stream for stream in container.streams.audio if stream.codec_context is not None]
    if not streams:
        raise source.error("the file has no audio track that can be decoded")
    stream = max(streams, key=lambda stream: bool(stream.disposition & av.stream.Disposition.default))
    if len(streams) > 1:
        source.warn(f"only track {streams.index(stream) + 1} of {len(streams)} audio tracks was read")
    if stream.rate:
        source.check_format(stream.rate, stream.channels)
    if container.format.name != "wav":  # whose header is in doubt if it comes here
        source.check_duration(_stated_duration(container, stream))
    stream.codec_context.thread_count = 1
    return stream


def _stated_duration(container: InputContainer, stream: av.AudioStream) -> Seconds:
    """0 if unknown. A video's duration says little about its sound."""
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if len(container.streams) > 1:
        return 0
    return ((container.duration or 0) - (container.start_time or 0)) / av.time_base


class _Clock:
    """How much has been decoded, and how much the container says is missing."""

    def __init__(self, container: InputContainer, stream: av.AudioStream, source: Source) -> None:
        name = container.format.name.split(",")[0]
        self.is_timed = name in _TIMED_FORMATS
        self.position_s = 0.0
        self._source = source
        self._tick_s = float(stream.time_base or 0)
        self._origin_s = (container.start_time or 0) / av.time_base
        self._longest_gap_s = _LONGEST_BROADCAST_GAP_S if name in ("mpegts", "mpeg") else _LONGEST_GAP_S
        self._lost_s = 0.0

    def lose(self, packet: av.Packet) -> None:
        """Junk comes as a run of oversized packets, which hides one real frame at most."""
        if not self._lost_s or packet.size <= _LARGEST_FRAME_BYTES:
            self._lost_s += min((packet.duration or 0) * self._tick_s, 1.0)

    def gap_before(self, frame: av.AudioFrame) -> int:
        """Samples of silence that put `frame` at its right time. The clock moves to the frame's end."""
        gap_s, self._lost_s = self._lost_s, 0.0
        if self.is_timed and frame.pts is not None:
            ahead_s = frame.pts * self._tick_s - self._origin_s - self.position_s
            if _TIMESTAMP_SLACK_S < ahead_s <= self._longest_gap_s:
                gap_s = ahead_s
                if self.position_s:
                    self._source.warn("gaps in the audio were filled with silence")
            elif not -1.0 < ahead_s <= self._longest_gap_s:
                self._origin_s += ahead_s
        gap = round(gap_s * frame.rate)
        self.position_s += (gap + frame.samples) / frame.rate
        return gap


def _chunks(
    container: InputContainer, stream: av.AudioStream, clock: _Clock, source: Source
) -> Iterator[Chunk]:
    is_amr = stream.codec_context.name.startswith("amr")
    for packet in _packets(container, stream, source):
        if is_amr and packet is not None and packet.size <= _AMR_PAUSE_BYTES and stream.rate:
            yield Chunk(np.zeros((1, round(_AMR_FRAME_S * stream.rate)), np.float32), stream.rate)
            clock.position_s += _AMR_FRAME_S
            continue
        try:
            frames = stream.codec_context.decode(packet)
        except av.FFmpegError:
            if packet is not None and not bytes(packet).startswith(containers.TAG_MARKS):
                source.warn(containers.DAMAGED)
                clock.lose(packet)
            continue
        for frame in frames:
            if not frame.samples or not MIN_RATE <= frame.rate <= MAX_RATE:
                continue
            samples, gap = _to_float(frame), clock.gap_before(frame)
            step = chunk_length(frame.rate, len(samples))
            for start in range(0, gap, step):
                yield Chunk(np.zeros((len(samples), min(step, gap - start)), np.float32), frame.rate)
            yield Chunk(samples, frame.rate)


def _packets(container: InputContainer, stream: av.AudioStream, source: Source) -> Iterator[av.Packet | None]:
    """The stream's packets, then None to drain the decoder. Reading resumes after an error."""
    last, errors = None, 0
    while errors < _MAX_DEMUX_ERRORS:
        try:
            for packet in container.demux(stream):
                if packet.size:
                    last, errors = packet, 0
                    yield packet
            break
        except (av.FFmpegError, IndexError):  # PyAV raises the latter when a stream appears midway.
            source.warn(containers.DAMAGED)
            errors += 1
    is_mp3 = stream.codec_context.name.startswith("mp3")
    if (
        last is not None
        and is_mp3
        and stream.rate
        and containers.is_partial_mp3_frame(bytes(last), stream.rate)
    ):
        source.warn(containers.CUT_SHORT)
    yield None


def _to_float(frame: av.AudioFrame) -> np.ndarray:
    values = frame.to_ndarray()
    if not frame.format.is_planar:
        values = values.reshape(frame.samples, -1).T
    if values.dtype.kind == "f":
        return values.astype(np.float32, copy=False)
    scaled = values.astype(np.float32) / 2 ** (frame.format.bits - 1)
    return scaled - 1 if values.dtype.kind == "u" else scaled


def _gather(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Join codec frames of a few milliseconds into chunks that are worth a call to NumPy."""
    for (rate, channels), run in groupby(chunks, lambda chunk: (chunk.rate, len(chunk.samples))):
        held, length, enough = [], 0, chunk_length(rate, channels)
        for samples, _ in run:
            held.append(samples)
            length += samples.shape[1]
            if length >= enough:
                yield Chunk(np.concatenate(held, axis=1), rate)
                held, length = [], 0
        if held:
            yield Chunk(np.concatenate(held, axis=1), rate)
