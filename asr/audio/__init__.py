"""Any recording as a stream of 16 kHz samples."""

from asr.audio.handling import Channels, as_before
from asr.audio.reader import AudioReader, open_audio, open_recording, read_audio
from asr.audio.tracks import parse_track
from asr.records import SAMPLE_RATE

__all__ = [
    "SAMPLE_RATE",
    "AudioReader",
    "Channels",
    "as_before",
    "open_audio",
    "open_recording",
    "parse_track",
    "read_audio",
]
