"""Writes audio files in memory, and reads them back through the product."""

import io
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
import soundfile

from asr.audio import open_audio


class Decoded(NamedTuple):
    samples: np.ndarray
    sample_rate: int
    channels: int
    duration_s: float
    warnings: str


def decode(data, name="recording", **options):
    with open_audio(io.BytesIO(data), name, **options) as audio:
        samples = np.concatenate(list(audio.blocks()), axis=1)
    return Decoded(samples, audio.sample_rate, audio.channels, audio.duration_s, "; ".join(audio.warnings))


def sound_file(samples, rate=16000, format="WAV", subtype=None, **options):
    """`samples` is (n,) or (channels, n)."""
    file = io.BytesIO()
    soundfile.write(file, np.transpose(samples), rate, subtype, format=format, **options)
    return file.getvalue()


def media_file(
    samples,
    rate,
    format,
    codec,
    *,
    options=None,
    picture=None,
    bit_rate=64000,
    start_of=lambda offset: offset,
):
    """Mono audio through FFmpeg. `start_of` moves each second; `picture` is the codec of a video track."""
    file = io.BytesIO()
    with av.open(file, "w", format=format, options=options or {}) as container:
        stream = container.add_stream(codec, rate=rate, layout="mono")
        stream.bit_rate = bit_rate
        if picture:
            _add_picture(container, picture)
        for offset in range(0, len(samples), rate):
            frame = av.AudioFrame.from_ndarray(np.array(samples[None, offset : offset + rate]), "flt", "mono")
            frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), offset
            for packet in stream.encode(frame):
                packet.pts = packet.dts = start_of(packet.pts)
                container.mux(packet)
        for packet in stream.encode(None):
            packet.pts = packet.dts = start_of(packet.pts)
            container.mux(packet)
    return file.getvalue()


class Sound(NamedTuple):
    """A track for `film`. `samples` is (n,) or (channels, n); `pause` is (where, how long) in seconds."""

    samples: np.ndarray
    codec: str = "aac"
    rate: int = 16000
    layout: str = "mono"
    language: str = ""
    start_s: float = 0
    pause: tuple[float, float] = (0, 0)


def film(format, *sounds, picture_s=0):
    """Audio tracks, interleaved with a picture that runs from 0 to `picture_s`."""
    file, packets = io.BytesIO(), []
    with av.open(file, "w", format=format) as container:
        streams = [container.add_stream(each.codec, rate=each.rate, layout=each.layout) for each in sounds]
        for stream, sound in zip(streams, sounds, strict=True):
            stream.metadata.update({"language": sound.language} if sound.language else {})
        if picture_s:
            video = container.add_stream(
                "flv" if format == "flv" else "mpeg2video", rate=25, width=32, height=32
            )
            frame = av.VideoFrame.from_ndarray(np.zeros((48, 32), np.uint8), "yuv420p")
            for frame.pts in range(25 * picture_s):
                packets += video.encode(frame)
            packets += video.encode(None)
        for stream, sound in zip(streams, sounds, strict=True):
            packets += _encode(stream, sound)
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


def _encode(stream, sound):
    interleaved = np.array(np.transpose(sound.samples), np.float32, order="C").reshape(1, -1)
    frame = av.AudioFrame.from_ndarray(interleaved, "flt", sound.layout)
    frame.rate, frame.time_base, frame.pts = sound.rate, Fraction(1, sound.rate), 0
    for packet in stream.encode(frame) + stream.encode(None):
        if packet.size:
            shift_s = sound.start_s + sound.pause[1] * (packet.pts * packet.time_base > sound.pause[0])
            packet.pts = packet.dts = packet.pts + round(shift_s / packet.time_base)
            yield packet


def _add_picture(container, codec):
    stream = container.add_stream(codec, rate=1, width=64, height=64)
    stream.pix_fmt = "rgb24" if codec == "png" else "yuv420p"
    pixels = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)
    container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels)) + stream.encode(None))
