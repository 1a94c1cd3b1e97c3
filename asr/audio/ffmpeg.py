"""Decoding through PyAV that carries on past damage and keeps time across it."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from typing import Any, NoReturn

import av
import numpy as np
from av.container import InputContainer

from asr.audio import containers
from asr.audio.clock import TIMED_FORMATS, Clock, format_name, stated_duration
from asr.audio.damage import Junk, lost_seconds, with_junk
from asr.audio.headerless import Headerless
from asr.audio.layouts import Layout
from asr.audio.source import MAX_RATE, MIN_RATE, Chunk, Source, chunk_length, skipped
from asr.audio.tracks import Track
from asr.errors import AudioError
from asr.records import Seconds

# Only formats that hold their own audio. Others (HLS, DASH, concat, SDP) open further files or addresses.
_UNTIMED_FORMATS = (
    *("wav", "w64", "aiff", "au", "caf", "nistsphere", "voc", "sox", "ircam", "avi", "dv", "xwma", "dsf"),
    *("mp3", "aac", "loas", "ac3", "eac3", "dts", "truehd", "amr", "dss", "qcp", "oma", "mpc", "mpc8"),
    *("wv", "ape", "tta", "tak", "shn", "ilbc"),
)
_MAX_DEMUX_ERRORS = 100
# These have no list of their streams, so FFmpeg knows only those that it meets while it probes.
_UNLISTED_FORMATS = ("mpeg", "mpegts", "flv")
_LONG_PROBE = {"probesize": str(128 << 20), "analyzeduration": str(3600 * av.time_base)}
# AMR marks a pause with tiny frames, which FFmpeg's decoder refuses.
_AMR_PAUSE_BYTES = 7
_AMR_FRAME_S = 0.02
# Their timestamps never start afresh, as those of a broadcast may.
_SEEKABLE_FORMATS = ("mov", "matroska", "ogg", "flac", "asf")
# Their packets state their lengths, so they can be counted in place of being decoded.
_COUNTABLE_FORMATS = ("mp3", "ac3", "eac3", "wav")
_COUNTS = (b"Xing", b"Info", b"VBRI")  # The marks of an MP3 file that states its number of frames.
_PROBED_BYTES = 1 << 20
_RUN_UP_S = 2.0  # A decoder needs the frames before those that are wanted.


def decode(
    source: Source, *, ignore_length: bool, headerless: Headerless | None, skip_s: Seconds
) -> Iterator[Chunk]:
    """What lies before `skip_s` may come as silence."""
    for probes_long in (False, True):
        with _open(source, ignore_length, headerless, probes_long) as container:
            try:
                stream = _choose_stream(container, source)
            except AudioError:
                if probes_long or format_name(container) not in _UNLISTED_FORMATS:
                    raise
                continue
            clock = Clock(container, stream, source)
            packets = _packets(container, stream, clock, source)
            if format_name(container) == "mp3":
                packets = _without_junk(packets, clock, source)
            if skip_s > 2 * _RUN_UP_S and stream.rate:
                packets = _skip(container, stream, clock, packets, skip_s - _RUN_UP_S)
                yield skipped(round(clock.position_s * stream.rate), stream.rate)
            yield from _gather(_as_chunks(_frames(packets, stream, clock, source)))
            if clock.is_cut_short():
                source.warn(containers.CUT_SHORT)
            return


def length(source: Source, headerless: Headerless | None) -> Seconds:
    """Where no header states it, FFmpeg guesses from one frame. The first minutes' bit rate is safer."""
    is_counted = any(
        mark in source.read_at(containers.id3_length(source.read_at(0, 10)), 64) for mark in _COUNTS
    )
    with _open(source, source.read_at(0, 4) == b"RIFF", headerless) as container:
        stream = _choose_stream(container, source)
        stated_s = stated_duration(container, stream) or (container.duration or 0) / av.time_base
        if stated_s > 0 and (is_counted or format_name(container) in (*TIMED_FORMATS, "avi")):
            return stated_s
        seconds, first, reached = 0.0, None, 0
        for packet in _packets(container, stream, Clock(container, stream, source), source):
            seconds += float((packet.duration or 0) * (packet.time_base or 0))
            reached = (packet.pos if packet.pos is not None and packet.pos >= 0 else reached) + packet.size
            first = reached - packet.size if first is None else first
            if reached - first >= _PROBED_BYTES:
                return seconds * (source.size - first) / (reached - first) or stated_s
        return seconds or stated_s


def stated_layout(source: Source) -> Layout:
    """That of a sound file's header; empty if there is none."""
    try:
        with _open(source) as container:
            codecs = [stream.codec_context for stream in container.streams.audio]
            return _channel_names(codecs[0].layout) if codecs and codecs[0] is not None else ()
    except AudioError:
        return ()


def _channel_names(layout: av.AudioLayout) -> Layout:
    return tuple(channel.name for channel in layout.channels) if layout.nb_channels > 2 else ()


def _open(
    source: Source,
    ignore_length: bool = False,
    headerless: Headerless | None = None,
    probes_long: bool = False,
) -> InputContainer:
    options = {
        "format_whitelist": headerless.format if headerless else ",".join(TIMED_FORMATS + _UNTIMED_FORMATS),
        "protocol_whitelist": "none",
    }
    if probes_long:
        options |= _LONG_PROBE
    if ignore_length:
        options["ignore_length"] = "1"
    if headerless:
        options |= {"sample_rate": str(headerless.rate), "code_size": str(headerless.bits)}
    source.seek(0)
    try:
        return av.open(
            source,  # type: ignore[call-overload]
            "r",
            format=headerless and headerless.format,
            container_options=options,
            io_open=_refuse_to_open,
            metadata_errors="replace",
        )
    except av.FFmpegError as error:
        if source.read_at(4, 4) == b"ftyp":
            raise source.error("the MP4 index is missing or damaged; the file may be cut short") from error
        if kind := containers.closed_format(source.read_at(0, 16)):
            raise source.error(f"this is {kind}, which cannot be decoded; export it as WAV") from error
        raise source.error("not audio in a known format, or its header is damaged") from error


def _refuse_to_open(url: str, *_: Any) -> NoReturn:
    raise PermissionError(f"a recording may not refer to {url}")


def _choose_stream(container: InputContainer, source: Source) -> av.AudioStream:
    streams = container.streams.audio
    tracks = [
        Track(
            stream.metadata.get("language") or stream.metadata.get("LANGUAGE", ""),
            is_default=bool(stream.disposition & av.stream.Disposition.default),
            is_decodable=stream.codec_context is not None,
        )
        for stream in streams
    ]
    stream = streams[source.choose_track(tracks)]
    if stream.rate:
        source.check_format(stream.rate, stream.channels)
    if container.format.name != "wav":  # whose header is in doubt if it comes here
        source.check_duration(stated_duration(container, stream))
    stream.codec_context.thread_count = 1
    return stream


def _skip(
    container: InputContainer,
    stream: av.AudioStream,
    clock: Clock,
    packets: Iterator[av.Packet],
    until_s: Seconds,
) -> Iterator[av.Packet]:
    """The packets from about `until_s` on, or all of them if the format gives no exact way there."""
    if format_name(container) in _SEEKABLE_FORMATS:
        with suppress(av.FFmpegError):
            container.seek(clock.timestamp(until_s), stream=stream)
    elif format_name(container) not in _COUNTABLE_FORMATS:
        return packets
    for packet in packets:
        if not clock.skip(packet, until_s):
            return chain([packet], packets)
    return packets


def _frames(
    packets: Iterator[av.Packet], stream: av.AudioStream, clock: Clock, source: Source
) -> Iterator[av.AudioFrame | Chunk]:
    """Chunks are the silence where audio is missing."""
    is_amr = stream.codec_context.name.startswith("amr")
    for packet in chain(packets, [None]):  # None drains the decoder.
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
            if gap := clock.gap_before(frame):
                channels, layout = frame.layout.nb_channels, _channel_names(frame.layout)
                for start in range(0, gap, step := chunk_length(frame.rate, channels)):
                    yield Chunk(np.zeros((channels, min(step, gap - start)), np.float32), frame.rate, layout)
            yield frame


def _packets(
    container: InputContainer, stream: av.AudioStream, clock: Clock, source: Source
) -> Iterator[av.Packet]:
    """The stream's packets. Reading resumes after an error."""
    last, errors = None, 0
    while errors < _MAX_DEMUX_ERRORS:
        try:
            for packet in container.demux():
                if packet.size and packet.stream_index != stream.index:
                    clock.follow(packet)
                elif packet.size:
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


def _without_junk(packets: Iterator[av.Packet], clock: Clock, source: Source) -> Iterator[av.Packet]:
    losses = None
    for item in with_junk(packets):
        if not isinstance(item, Junk):
            yield item
        elif item.is_tag:
            clock.pass_junk(item.ticks, 0.0)
        else:
            source.warn(containers.DAMAGED)
            losses = losses or iter(_losses(source))
            clock.pass_junk(item.ticks, next(losses, 0.0))


def _losses(source: Source) -> list[Seconds]:
    """It takes a pass over the whole file, which is not decoded."""
    position = source.tell()
    head = source.read_at(containers.id3_length(source.read_at(0, 10)), 64)
    with _open(source) as container:
        stream = container.streams.audio[0]
        packets = _packets(container, stream, Clock(container, stream, source), source)
        losses = lost_seconds(with_junk(packets), head, stream)
    source.seek(position)
    return losses


def _as_chunks(parts: Iterator[Any]) -> Iterator[Chunk]:
    """From `_frames`. FFmpeg joins those, as making an array of each takes longer than decoding it."""

    def form(part: av.AudioFrame | Chunk) -> tuple[int, av.AudioLayout, str] | None:
        return None if isinstance(part, Chunk) else (part.rate, part.layout, part.format.name)

    for shared, run in groupby(parts, form):
        if not shared:
            yield from run
            continue
        (rate, layout, _), held = shared, av.AudioFifo()
        enough = chunk_length(rate, layout.nb_channels)
        for frame in chain(run, [None]):
            if frame is not None:
                frame.pts = None
                held.write(frame)
            if (frame is None or held.samples >= enough) and (joined := held.read()):
                yield Chunk(_to_float(joined), rate, _channel_names(layout))


def _to_float(frame: av.AudioFrame) -> np.ndarray:
    form = frame.format
    values = frame.to_ndarray()
    if not form.is_planar:
        values = values.reshape(frame.samples, -1).T
    if values.dtype.kind == "f":
        return values.astype(np.float32, copy=False)
    scaled = values.astype(np.float32) / 2 ** (form.bits - 1)
    return scaled - 1 if values.dtype.kind == "u" else scaled


def _gather(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Join what lies around short gaps into chunks that are worth a call to NumPy."""
    for (channels, rate, layout), run in groupby(
        chunks, lambda chunk: (len(chunk.samples), chunk.rate, chunk.layout)
    ):
        held, length, enough = [], 0, chunk_length(rate, channels)
        for samples, _, _ in run:
            held.append(samples)
            length += samples.shape[1]
            if length >= enough:
                yield Chunk(np.concatenate(held, axis=1), rate, layout)
                held, length = [], 0
        if held:
            yield Chunk(np.concatenate(held, axis=1), rate, layout)
