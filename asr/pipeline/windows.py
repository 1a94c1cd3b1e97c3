"""Windows in, segments out: the passes, then confidences."""

from collections import Counter
from collections.abc import Sequence

from asr.confidence.calibrator import calibrator_files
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
        first, engine = self.recogniser.traits.checkpoint, self.recogniser.traits.engine
        second = self.passes.second_recogniser and self.passes.second_recogniser.traits
        self.checkpoints = (f"{first}+{second.checkpoint}", first) if second else (first,) if first else ()
        """What a calibrator for these words is fitted for, the most exact first."""
        self._confidence = ConfidenceEstimator(self.checkpoints, engine, calibrator_files(settings))

    def warnings(self, language: str) -> tuple[str, ...]:
        """What the reader of a transcript in this language should know."""
        return *self._confidence.warnings(language), *self.recogniser.traits.warnings

    def segments(self, decoding: Decoding) -> tuple[list[Segment], float]:
        """Also how many words are expected to be missing from them."""
        with timed(self.stage_seconds, "confidence"):
            confidences = self._confidence.confidences(decoding)
            missed = self._confidence.missed_words(decoding, confidences)
            return segments_of(decoding, confidences, self.passes.settings, self.recogniser.traits), missed

    def recognise(self, windows: Sequence[Window], language: str) -> list[list[Segment]]:
        """Each window's segments, with times in the source."""
        excerpts = [Excerpt(window, language, (View(),)) for window in windows]
        return [self.segments(decoding)[0] for decoding in self.passes.decode(excerpts)]
