"""How much time damage took out of an MP3 file, which has no timestamps.

Junk may have replaced audio, or been put between it. The header's count of frames tells which. Without
one, junk replaced audio unless it has moved the frames of a constant bit rate off their grid.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av

from asr.audio import containers
from asr.records import Seconds

_FRAME_START = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x00-\xef]")
_FRAME_COUNT = re.compile(
    rb"(?:(?:Xing|Info)\0\0\0[\x01\x03\x05\x07\x09\x0b\x0d\x0f]|VBRI.{10})(.{4})", re.DOTALL
)


@dataclass
class Junk:
    """A run of packets that do not start as frames do. FFmpeg's parser ends it with a real frame."""

    is_tag: bool
    size: int = 0
    ticks: int = 0


def with_junk(packets: Iterable[av.Packet]) -> Iterator[av.Packet | Junk]:
    junk = None
    for packet in packets:
        if not _FRAME_START.match(data := bytes(packet)):
            junk = junk or Junk(data.startswith(containers.TAG_MARKS))
            junk.size, junk.ticks = junk.size + packet.size, junk.ticks + (packet.duration or 0)
            continue
        if junk:
            yield junk
            junk = None
        yield packet
    if junk:
        yield junk


def lost_seconds(items: Iterable[av.Packet | Junk], head: bytes, stream: av.AudioStream) -> list[Seconds]:
    """For each junk that audio follows and that is no tag. `head` is the start of the first frame."""
    runs: list[int] = []
    sizes: set[int] = set()
    frames = size = ticks = followed = 0
    last = b""
    for item in items:
        if not isinstance(item, Junk):
            frames, size, ticks = frames + 1, size + item.size, ticks + (item.duration or 0)
            sizes.add(len(last) or item.size)
            last, followed = bytes(item), len(runs)
        elif not item.is_tag:
            runs.append(item.size)
    if not (runs := runs[:followed]):
        return []
    frame_size = (size - len(last)) / max(frames - 1, 1) or size  # The last may be cut short.
    frame_s = float(ticks * (stream.time_base or 0)) / frames
    stated = _FRAME_COUNT.search(head)
    missing = int.from_bytes(stated[1], "big") - frames if stated else -1
    if missing >= 0 and not containers.is_partial_mp3_frame(last, stream.rate):
        return [missing * frame_s * run / sum(runs) for run in runs]
    if max(sizes) - min(sizes) > 2:
        return [run / frame_size * frame_s for run in runs]
    counts = (round(run / frame_size) for run in runs)
    return [
        frame_s * (count if abs(run - count * frame_size) <= 2 + 2 * count / frames else 1)
        for run, count in zip(runs, counts, strict=True)
    ]
