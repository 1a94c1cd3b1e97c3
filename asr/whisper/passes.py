"""The passes of Whisper over a batch of windows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from asr.lattice.lattice import Lattice
from asr.second_pass.spectrum import BINS
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.stages import timed
from asr.whisper.consensus import pool
from asr.whisper.evidence import Hearing
from asr.whisper.features import FRAME_S, HOP, Features, mel_power
from asr.whisper.listener import Excerpt, Listener
from asr.whisper.second_pass import SecondPass

_FEWEST_FRAMES = 10
_QUIETEST_PEAK = 1.0  # mel power; Whisper's features depend on the level, and it has heard little below this
_FIRST_PASS_SHARE = 0.3
_SECOND_MODEL_DOUBT = 0.12


class Passes:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        self._settings, self._stages = settings, stages
        self.listener = Listener(settings.model, settings, threads, device, stages)
        larger = settings.second_model
        self._larger = Listener(larger, settings, threads, device, stages) if larger else None
        self._second_pass = SecondPass(settings, stages)
        self._encoded: WeakKeyDictionary[Window, Excerpt] = WeakKeyDictionary()

    def detect_language(self, window: Window) -> str:
        """The window's encoding is kept for `hear`."""
        excerpt = self._encoded[window] = self._excerpt(window, "", self.listener.bins)
        return self.listener.engine.detect_language(self.listener.views(excerpt)[0].encoding)

    def hear(self, windows: Sequence[Window], languages: Sequence[str]) -> list[Hearing]:
        excerpts = [
            replace(
                self._encoded.pop(window, None) or self._excerpt(window, "", self.listener.bins),
                language=language,
            )
            for window, language in zip(windows, languages, strict=True)
        ]
        lattices = self.listener.lattices(excerpts)
        hearings = []
        for window, excerpt, slots in zip(
            windows, excerpts, self.listener.hear(excerpts, lattices), strict=True
        ):
            power = excerpt.powers[0] if self.listener.bins == BINS else _power(window, BINS)
            hearings.append(Hearing(excerpt.language, power, self._second_pass.analyse(power), slots, slots))
        wanted = [index for index, hearing in enumerate(hearings) if self._wants_more(hearing)]
        for index in set(range(len(windows))) - set(wanted):
            excerpts[index].encodings.clear()
        # Two views a window: half as many windows keep the memory and the rows of a step as they were.
        step = max(len(windows) // 2, self.listener.plan.batch_size // 2)
        for batch in (wanted[first : first + step] for first in range(0, len(wanted), step)):
            columns = (
                [column[index] for index in batch] for column in (windows, excerpts, lattices, hearings)
            )
            for index, hearing in zip(batch, self._hear_again(*columns), strict=True):
                hearings[index] = hearing
                excerpts[index].encodings.clear()
        return hearings

    def _wants_more(self, hearing: Hearing) -> bool:
        if self._larger and self._settings.second_pass == "auto":
            return hearing.doubt >= _SECOND_MODEL_DOUBT
        return self._second_pass.is_wanted(hearing)

    def _hear_again(
        self,
        windows: Sequence[Window],
        excerpts: Sequence[Excerpt],
        first_lattices: Sequence[Lattice],
        hearings: Sequence[Hearing],
    ) -> list[Hearing]:
        if self._larger:
            bins = self._larger.bins
            again = [
                self._excerpt(w, hearing.language, bins) for w, hearing in zip(windows, hearings, strict=True)
            ]
        else:
            refinements = [self._second_pass.refine(hearing) for hearing in hearings]
            again = [
                self._second_pass.enhanced(e, r.gain) for e, r in zip(excerpts, refinements, strict=True)
            ]
            hearings = [replace(h, state_fit=r.state_fit) for h, r in zip(hearings, refinements, strict=True)]
        listener = self._larger or self.listener
        lattices = listener.lattices(again)
        if self._settings.combine:
            shares = (_FIRST_PASS_SHARE, 1 - _FIRST_PASS_SHARE)
            lattices = [pool(pair, shares) for pair in zip(first_lattices, lattices, strict=True)]
        heard = listener.hear(again, lattices)
        return [
            replace(hearing, slots=slots, passes=2) for hearing, slots in zip(hearings, heard, strict=True)
        ]

    def _excerpt(self, window: Window, language: str, bins: int) -> Excerpt:
        with timed(self._stages, "features"):
            power = _power(window, bins)
        is_speech = np.full(len(power), not window.speech)
        for start_s, end_s in window.speech:
            is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)] = True
        return Excerpt([power], [1.0], is_speech, language)


def _power(window: Window, bins: int) -> Features:
    power = mel_power(np.pad(window.samples, (0, max(0, _FEWEST_FRAMES * HOP - len(window.samples)))), bins)
    return power * np.float32(max(1.0, _QUIETEST_PEAK / (float(power.max()) + 1e-20)))
