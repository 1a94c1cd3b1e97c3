"""The passes of Whisper over a batch of windows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from asr.denoise.spectrum import BINS
from asr.features.mel import FRAME_S, HOP, mel_power
from asr.lattice.consensus import pool
from asr.lattice.lattice import Lattice
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.timing import timed
from asr.whisper.evidence import Hearing
from asr.whisper.listener import Excerpt, Listener
from asr.whisper.second_pass import SecondPass

_FEWEST_FRAMES = 10
_QUIETEST_PEAK = 1.0  # mel power; Whisper's features depend on the level, and it has heard little below this
_FIRST_PASS_SHARE = 0.3
_SECOND_BEAM = 3  # the pool has rivals enough
_SECOND_MODEL_DOUBT = 0.08


class Pass(NamedTuple):
    window: Window
    excerpt: Excerpt
    lattice: Lattice
    hearing: Hearing


class Passes:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        self._stages = stages
        self.listener = Listener(settings.model, settings, threads, device, stages)
        larger = settings.second_model
        self._larger = Listener(larger, settings, threads, device, stages) if larger else None
        self.second_pass = SecondPass(settings, stages)
        self._second_beam = min(settings.beam, _SECOND_BEAM)
        self._encoded: WeakKeyDictionary[Window, Excerpt] = WeakKeyDictionary()

    def detect_language(self, window: Window) -> str:
        """The window's encoding is kept for `hear`."""
        excerpt = self._encoded[window] = self._excerpt(window, "", self.listener.bins)
        return self.listener.engine.detect_language(self.listener.views(excerpt)[0].encoding)

    def hear(self, windows: Sequence[Window], languages: Sequence[str]) -> list[Hearing]:
        passes = self.first(windows, languages)
        hearings = {each.window: each.hearing for each in passes}
        passes = [each for each in passes if self._wants_more(each.hearing)]
        # Each window brings two more encodings, so fewer at a time bound the memory.
        step = max(len(windows), self.listener.plan.batch_size) // 2
        while passes:
            hearings.update(zip([each.window for each in passes], self.again(passes[:step]), strict=False))
            del passes[:step]
        return [hearings[window] for window in windows]

    def first(self, windows: Sequence[Window], languages: Sequence[str]) -> list[Pass]:
        bins = self.listener.bins
        known = [self._encoded.pop(w) if w in self._encoded else self._excerpt(w, "", bins) for w in windows]
        excerpts = [replace(each, language=code) for each, code in zip(known, languages, strict=True)]
        lattices = self.listener.lattices(excerpts)
        passes = []
        for window, excerpt, lattice, slots in zip(
            windows, excerpts, lattices, self.listener.hear(excerpts, lattices), strict=True
        ):
            power = excerpt.powers[0] if bins == BINS else _power(window, BINS)
            hearing = Hearing(excerpt.language, power, self.second_pass.analyse(power), slots, slots)
            passes.append(Pass(window, excerpt, lattice, hearing))
        return passes

    def again(self, firsts: Sequence[Pass]) -> list[Hearing]:
        """Decode new versions of each window, and take the consensus of their lattices and the first."""
        listener = self._larger or self.listener
        versions, hearings = zip(*map(self._versions, firsts), strict=True)
        found = iter(
            listener.lattices([excerpt for own in versions for excerpt in own], beam=self._second_beam)
        )
        lattices = []
        for first, own in zip(firsts, versions, strict=True):
            new = list(islice(found, len(own)))
            shares = [_FIRST_PASS_SHARE, *[(1 - _FIRST_PASS_SHARE) / len(new)] * len(new)]
            lattices.append(
                pool([first.lattice, *new], shares) if self.second_pass.settings.combine else new[0]
            )
        heard = listener.hear([own[0] for own in versions], lattices)
        return [
            replace(hearing, slots=slots, passes=2) for hearing, slots in zip(hearings, heard, strict=True)
        ]

    def _wants_more(self, hearing: Hearing) -> bool:
        if self._larger and self.second_pass.settings.second_pass == "auto":
            return hearing.doubt >= _SECOND_MODEL_DOUBT
        return self.second_pass.is_wanted(hearing)

    def _versions(self, first: Pass) -> tuple[list[Excerpt], Hearing]:
        if self._larger:
            return [self._excerpt(first.window, first.hearing.language, self._larger.bins)], first.hearing
        return self.second_pass.versions(first.excerpt, first.hearing)

    def _excerpt(self, window: Window, language: str, bins: int) -> Excerpt:
        with timed(self._stages, "features"):
            power = _power(window, bins)
        is_speech = np.full(len(power), not window.speech)
        for start_s, end_s in window.speech:
            is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)] = True
        return Excerpt([power], [1.0], is_speech, language)


def _power(window: Window, bins: int) -> Float32:
    power = mel_power(np.pad(window.samples, (0, max(0, _FEWEST_FRAMES * HOP - len(window.samples)))), bins)
    return power * np.float32(max(1.0, _QUIETEST_PEAK / (float(power.max()) + 1e-20)))
