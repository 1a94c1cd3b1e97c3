"""The first stages: a recording's audio is streamed, and cut into windows."""

from collections import Counter
from collections.abc import Callable, Iterator

from asr.audio import AudioReader, as_before, open_recording
from asr.records import Recording, Transcript
from asr.segmentation import Window, cut_windows
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.timing import timed


class Reading:
    """One pass through a recording. `beat` is called as a sign of life."""

    def __init__(
        self, recording: Recording, settings: Settings, stages: Counter[str], beat: Callable[[], None]
    ) -> None:
        self._recording, self._settings, self._stages, self._beat = recording, settings, stages, beat
        self.facts = Transcript(0.0, 0, 0, None, ())
        """Once all windows are read: the transcript without its words."""

    def windows(self, earlier: Transcript | None = None) -> Iterator[Window]:
        """With the transcript of an earlier reading, the channels are those that it had."""
        recording, settings = self._recording, self._settings
        channels = as_before(settings.channels, earlier.channel_handling if earlier else None)
        if earlier and not earlier.channel_handling and settings.track != "all":  # Not auto's choice.
            channels = "split" if any(each.channel for each in earlier.segments) else "mix"
        with open_recording(
            recording,
            channels=channels,
            track=settings.track,
            handled=earlier.warnings if earlier else None,
            on_progress=self._beat,
        ) as audio:
            windows = cut_windows(self._blocks(audio), start_s=audio.start_s, speed=audio.speed)
            while True:
                with timed(self._stages, "audio"):
                    window = next(windows, None)
                if window is None:
                    break
                yield window
        facts = audio.duration_s, audio.sample_rate, audio.channels, None, (), audio.warnings
        self.facts = Transcript(*facts, loudness=audio.loudness, channel_handling=audio.channel_handling)

    def _blocks(self, audio: AudioReader) -> Iterator[Float32]:
        for block in audio.blocks():
            self._beat()
            yield block
