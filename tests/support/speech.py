"""The example recordings, as speech that is on every machine."""

from functools import cache
from pathlib import Path

import soundfile
import soxr

EXAMPLES = Path(__file__).parents[2] / "examples"


@cache
def example(name="library.flac", rate=16000):
    """Read without the code under test. Each sentence has 0.4 s of silence on either side."""
    samples, source_rate = soundfile.read(EXAMPLES / "audio" / name, dtype="float32")
    samples = soxr.resample(samples, source_rate, rate)
    samples.flags.writeable = False
    return samples
