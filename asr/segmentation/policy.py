"""What counts as speech, and where windows are cut."""

from dataclasses import dataclass

from asr.records import SAMPLE_RATE, Seconds
from asr.segmentation.silero import FRAME


@dataclass(frozen=True)
class Policy:
    """The defaults lean towards passing noise, which costs time, over losing speech."""

    sure_probability: float = 0.45
    sure_s: Seconds = 0.1
    """Speech is found where its probability stays above `sure_probability` for this long."""
    clip_s: Seconds = 1.5
    clip_probability: float = 0.25
    """A clip of a word or two gives the detector no time to become sure, so one such frame is enough."""
    weak_probability: float = 0.1
    weak_reach_s: Seconds = 5.0
    weak_range_db: float = 25.0
    """Noise may mask speech, so this near to found speech in time and level, a weak probability counts."""
    pad_s: Seconds = 0.5
    """Kept on either side of speech."""
    short_recording_pad_s: Seconds = 3.0
    """The same for a recording that fits one window, where dropping audio saves nothing."""
    max_pause_s: Seconds = 2.0
    """A pause up to this long is kept whole."""
    min_window_s: Seconds = 22.0
    max_window_s: Seconds = 30.0
    """A window ends at the best pause between these two lengths."""
    quiet_db: float = 28.0
    """Speech this far under the loudest in its window is made louder."""
    noise_s: Seconds = 3.0
    """The most audio without speech that comes with a window."""


def to_frames(seconds: Seconds) -> int:
    return int(seconds * SAMPLE_RATE / FRAME)
