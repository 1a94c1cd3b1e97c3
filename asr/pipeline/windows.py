"""Windows in, segments out: the passes, then confidences."""

from collections import Counter
from collections.abc import Sequence

from asr.confidence.estimator import ConfidenceEstimator
from asr.pipeline.passes import Passes
from asr.pipeline.segments import segments_of
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.records import Segment
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.support.timing import timed


class WindowPipeline:
    def __init__(self, settings: Settings, threads: int = 1, device: str = "cpu") -> None:
        self.stage_seconds: Counter[str] = Counter()
        self.passes = Passes(settings, threads, device, self.stage_seconds)
        self.recogniser = self.passes.recogniser
        self._confidence = ConfidenceEstimator(self.recogniser.traits, settings.calibration)

    def warnings(self, language: str) -> tuple[str, ...]:
        """What the reader of a transcript in this language should know."""
        return *self._confidence.warnings(language), *self.recogniser.traits.warnings

    def segments(self, decoding: Decoding) -> list[Segment]:
        with timed(self.stage_seconds, "confidence"):
            return segments_of(decoding, self._confidence.confidences(decoding), self.passes.settings)

    def recognise(self, windows: Sequence[Window], language: str) -> list[list[Segment]]:
        """Each window's segments, with times in the source."""
        excerpts = [Excerpt(window, language, (View(),)) for window in windows]
        return list(map(self.segments, self.passes.decode(excerpts)))
