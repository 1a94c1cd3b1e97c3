"""Whisper behind the recogniser interface."""

from collections import Counter
from collections.abc import Sequence

from asr.confidence.calibrator import Calibrators
from asr.confidence.features import word_features
from asr.records import Segment
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.support.timing import timed
from asr.whisper.passes import Passes
from asr.whisper.segments import segments_of


class WhisperRecogniser:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        self._settings, self._stages = settings, stages
        self._passes = Passes(settings, threads, device, stages)
        listener = self._passes.listener
        self._calibrators = Calibrators(listener.fingerprint, listener.plan.name, settings.calibration)
        self.batch_size = listener.plan.batch_size

    def detect_language(self, window: Window) -> str:
        return self._passes.detect_language(window)

    def warnings(self, language: str) -> tuple[str, ...]:
        return self._calibrators.warnings(language)

    def recognise(self, windows: Sequence[Window], languages: Sequence[str]) -> list[list[Segment]]:
        segments = []
        for window, hearing in zip(windows, self._passes.hear(windows, languages), strict=True):
            with timed(self._stages, "confidence"):
                confidences = self._calibrators.for_language(hearing.language).confidences(
                    word_features(hearing)
                )
                segments.append(segments_of(hearing, confidences.tolist(), window, self._settings))
        return segments
