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


def media_file(samples, rate, format, codec, *, options=None, picture=None, start_of=lambda offset: offset):
    """Mono audio through FFmpeg. `start_of` moves each second; `picture` is the codec of a video track."""
    file = io.BytesIO()
    with av.open(file, "w", format=format, options=options or {}) as container:
        stream = container.add_stream(codec, rate=rate, layout="mono")
        stream.bit_rate = 64000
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


def _add_picture(container, codec):
    stream = container.add_stream(codec, rate=1, width=64, height=64)
    stream.pix_fmt = "rgb24" if codec == "png" else "yuv420p"
    pixels = np.random.default_rng(0).integers(256, size=(64, 64, 3), dtype=np.uint8)
    container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels)) + stream.encode(None))
