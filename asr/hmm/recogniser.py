"""The HMM recogniser as the pipeline sees it."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import soxr

from asr.audio import SAMPLE_RATE
from asr.hmm.decoder import PassDecoder
from asr.hmm.enhancement.check import check_enhancement, enhancement_notice
from asr.hmm.search import Search
from asr.hmm.storage import load_model
from asr.lattice.segments import segments_from_lattices
from asr.records import Segment
from asr.segmentation.window import Window
from asr.settings import Settings


class HmmRecogniser:
    """A model knows one language, and takes all speech to be in it."""

    batch_size = 1

    def __init__(self, folder: str | Path, settings: Settings) -> None:
        hmm = check_enhancement(Path(folder), settings.hmm)
        self._model = load_model(Path(folder))
        self._settings = settings
        search = Search(self._model, hmm)
        single_pass = settings.second_pass == "off"
        self._decoder = PassDecoder(self._model, search, hmm, Path(folder), single_pass=single_pass)

    def detect_language(self, window: Window) -> str:
        return self._model.language

    def warnings(self, language: str) -> tuple[str, ...]:
        uncalibrated = "confidences are lattice posteriors: no calibrator was fitted for this model"
        notice = enhancement_notice(self._model.front_end.name, filtered=self._model.filtered)
        return (uncalibrated, notice) if notice and self._settings.hmm.method != "none" else (uncalibrated,)

    def recognise(self, windows: Sequence[Window], languages: Sequence[str]) -> list[list[Segment]]:
        return [self._recognise(window) for window in windows]

    def _recognise(self, window: Window) -> list[Segment]:
        lattices, snr_db = self._decoder.decode(self._resample(window.samples), self._resample(window.noise))
        return segments_from_lattices(
            lattices,
            window,
            snr_db=snr_db,
            alternatives=self._settings.nbest,
            with_arcs=self._settings.lattices,
        )

    def _resample(self, samples: np.ndarray) -> np.ndarray:
        rate = self._model.front_end.sample_rate
        return samples if rate == SAMPLE_RATE else soxr.resample(samples, SAMPLE_RATE, rate)
