"""Whisper behind the recogniser interface."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from asr.records import Segment
from asr.second_pass.enhancer import Enhancer
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.stages import timed
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.engines import load_engine, plan_engine
from asr.whisper.evidence import Hearing
from asr.whisper.features import FRAME_S, mel_power
from asr.whisper.listener import Excerpt, Listener
from asr.whisper.segments import segments_of
from asr.whisper.tokens import Tokens


class WhisperRecogniser:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        self._settings, self._stages = settings, stages
        checkpoint = find_checkpoint(settings.model)
        tokens = Tokens(checkpoint)
        self._listener = Listener(
            load_engine(settings, checkpoint, tokens, plan_engine(settings, checkpoint, device), threads),
            tokens,
            settings.beam,
            settings.vocabulary,
            stages,
        )
        self._enhancer = Enhancer()
        self.batch_size = self._listener.engine.batch_size

    def detect_language(self, window: Window) -> str:
        return self._listener.engine.detect_language(
            self._listener.views(self._excerpt(window, ""))[0].encoding
        )

    def recognise(self, windows: Sequence[Window], languages: Sequence[str]) -> list[list[Segment]]:
        excerpts = [self._excerpt(*pair) for pair in zip(windows, languages, strict=True)]
        result = []
        for window, excerpt, slots in zip(windows, excerpts, self._listener.hear(excerpts), strict=True):
            hearing = Hearing(excerpt.language, self._enhancer.analyse(excerpt.powers[0]), slots, slots)
            result.append(
                segments_of(hearing, [w.rivals[0].posterior for w in hearing.words], window, self._settings)
            )
        return result

    def _excerpt(self, window: Window, language: str) -> Excerpt:
        with timed(self._stages, "features"):
            power = mel_power(np.pad(window.samples, (0, max(0, 1600 - len(window.samples)))))
            power *= max(1.0, 1.0 / (float(power.max()) + 1e-20))
        is_speech = np.full(len(power), not window.speech)
        for start_s, end_s in window.speech:
            is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)] = True
        return Excerpt([power], [1.0], is_speech, language)
