"""Keeps decoded audio on its container's time line."""

import av
from av.container import InputContainer

from asr.audio.source import Source
from asr.records import Seconds

TIMED_FORMATS = ("mov", "matroska", "ogg", "flac", "asf", "flv", "mpegts", "mpeg", "rm", "mxf", "nut", "wtv")
_BROADCAST_FORMATS = ("mpegts", "mpeg")
# Timestamps wobble by up to a frame or two. A leap beyond the longest gap is a new clock, not lost audio.
_TIMESTAMP_SLACK_S = 0.1
_LONGEST_GAP_S = 3600.0
_LONGEST_BROADCAST_GAP_S = 10.0


def format_name(container: InputContainer) -> str:
    return container.format.name.split(",")[0]


def stated_duration(container: InputContainer, stream: av.AudioStream) -> Seconds:
    """0 if unknown. A video's duration says little about its sound."""
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    if len(container.streams) > 1:
        return 0
    return ((container.duration or 0) - (container.start_time or 0)) / av.time_base


class Clock:
    """How much has been decoded, and how much the container says is missing."""

    def __init__(self, container: InputContainer, stream: av.AudioStream, source: Source) -> None:
        self.position_s = 0.0
        self._format = format_name(container)
        self._source = source
        self._stated_s = stated_duration(container, stream)
        self._tick_s = float(stream.time_base or 0)
        self._origin_s = (container.start_time or 0) / av.time_base
        self._lost_s = 0.0
        self._slack_s = _TIMESTAMP_SLACK_S
        # By the index of each other stream: its latest time, and how long it has run without a leap.
        self._reached_s: dict[int, Seconds] = {}
        self._run_s: dict[int, Seconds] = {}

    def timestamp(self, time_s: Seconds) -> int:
        return int((self._origin_s + time_s) / self._tick_s)

    def skip(self, packet: av.Packet, until_s: Seconds) -> bool:
        """Move to the start of a packet that was not decoded, and say whether it can be left out."""
        if packet.pts is None:
            return False
        start_s = packet.pts * self._tick_s - self._origin_s
        self.position_s = min(max(start_s, 0.0), until_s)
        self._lost_s = min(max(start_s - until_s, 0.0), _LONGEST_GAP_S)
        self._slack_s = 0.0  # A decoder may swallow the start of what it is given first.
        return start_s < until_s

    def lose(self, packet: av.Packet) -> None:
        self._lost_s += min((packet.duration or 0) * self._tick_s, 1.0)

    def pass_junk(self, ticks: int, lost_s: Seconds) -> None:
        """FFmpeg, which makes up the timestamps of an MP3 file, has counted `ticks` for it."""
        self._lost_s += lost_s
        self._origin_s += ticks * self._tick_s - lost_s

    def follow(self, packet: av.Packet) -> None:
        """Note a packet of another stream. Where the picture runs on, the sound has only paused."""
        ticks = packet.pts if packet.dts is None else packet.dts
        if ticks is None or not packet.time_base:
            return
        index, end_s = packet.stream_index, (ticks + (packet.duration or 0)) * float(packet.time_base)
        step_s = end_s - self._reached_s.get(index, end_s)
        if abs(step_s) <= _LONGEST_BROADCAST_GAP_S:
            self._run_s[index] = self._run_s.get(index, 0.0) + step_s
        self._reached_s[index] = end_s

    def gap_before(self, frame: av.AudioFrame) -> int:
        """Samples of silence that put `frame` at its right time. The clock moves to the frame's end."""
        gap_s, self._lost_s = self._lost_s, 0.0
        if self._format in TIMED_FORMATS and frame.pts is not None:
            ahead_s = frame.pts * self._tick_s - self._origin_s - self.position_s
            longest_s = self._longest_gap()
            if self._slack_s < ahead_s <= longest_s:
                gap_s = ahead_s
                if self.position_s and self._slack_s:
                    self._source.warn("gaps in the audio were filled with silence")
            elif not -1.0 < ahead_s <= longest_s:
                self._origin_s += ahead_s
        gap, self._slack_s = round(gap_s * frame.rate), _TIMESTAMP_SLACK_S
        self.position_s += (gap + frame.samples) / frame.rate
        return gap

    def is_cut_short(self) -> bool:
        """Whether the file ended before the time that its header gives."""
        # Without a header's word for it, a duration is only FFmpeg's guess.
        if self._format not in TIMED_FORMATS or self._format in _BROADCAST_FORMATS:
            return False
        # Only MP4 states a length for each track. Elsewhere a track may be given that of the whole file.
        others_s = () if self._format == "mov" else self._reached_s.values()
        return max([self.position_s, *others_s]) < self._stated_s - max(0.5, 0.001 * self._stated_s)

    def _longest_gap(self) -> Seconds:
        run_s = max([self.position_s, *self._run_s.values()]) - self.position_s
        is_broadcast = self._format in _BROADCAST_FORMATS
        return run_s + (_LONGEST_BROADCAST_GAP_S if is_broadcast and self.position_s else _LONGEST_GAP_S)
