"""Any recording as a stream of 16 kHz samples."""

from asr.audio.reader import SAMPLE_RATE, AudioReader, open_audio, read_audio
from asr.audio.sidecars import is_sidecar

__all__ = ["SAMPLE_RATE", "AudioReader", "is_sidecar", "open_audio", "read_audio"]
