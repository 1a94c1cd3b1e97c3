"""Granite: a frame model that hears again what it dropped or doubts."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from asr.features.mel import FRAME_S
from asr.frames.checkpoint import Checkpoint
from asr.frames.granite.pauses import PauseCutter
from asr.frames.granite.repeats import WEIGHTS, possible_repeats
from asr.frames.posteriors import Posteriors
from asr.frames.recogniser import FrameRecogniser, Searched
from asr.frames.text_scores import TextScorer
from asr.lattice.consensus import Slot
from asr.lattice.lattice import Lattice
from asr.recogniser.device import Device
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import Recognition, SecondPass
from asr.recogniser.repeats import likely_repeats, written_twice
from asr.records import Seconds
from asr.second_pass.gate import unwritten_stretches
from asr.second_pass.opinion import further_views
from asr.settings import Settings
from asr.support.timing import timed

_WORD_REACH_S = 0.3  # beyond its tokens
_LONGEST_PIECE_S = 8.0
_LEAST_RIVAL_MASS = 3e-4
# The fewest tokens, and their mean posterior. Under that, a piece is mostly voices in the background.
_SURE_PIECE, _SURE_MIDDLE = (1, 0.8), (4, 0.65)


class GraniteRecogniser(FrameRecogniser):
    def __init__(
        self,
        checkpoint: Checkpoint,
        settings: Settings,
        stages: Counter[str],
        device: Device | None = None,
        threads: int = 1,
    ) -> None:
        super().__init__(checkpoint, settings, stages, device, threads)
        self.traits = self.traits._replace(is_strong=True, is_rough=True)
        searcher = next(iter(self._searchers.values()))
        self._encoder = PauseCutter(self._engine, checkpoint.fingerprint, stages, searcher.roles)
        self._scorer = TextScorer(searcher.texts, self._frame_s)

    def second_passes(self) -> list[SecondPass]:
        """It errs more on cleaned audio, so that only has a vote."""
        return further_views(self._settings, self)

    def search(self, excerpts: Sequence[Excerpt], beam: int, retries: int) -> list[Recognition]:
        if retries:
            self._hear_dropped(excerpts)
        return super().search(excerpts, beam, retries)

    def lead(self, excerpt: Excerpt, words: Sequence[Slot], place: range, others: Sequence[str]) -> float:
        heard = [view.encodings[self.encoder].states.heard for view in excerpt.views]
        return sum(self._scorer.lead(each, words, place, others) for each in heard) / len(heard)

    def _consensus(self, excerpt: Excerpt, searched: Sequence[Searched]) -> tuple[list[Slot], Lattice | None]:
        """With the middle layer's repeats, which the lattice lacks."""
        slots, lattice = super()._consensus(excerpt, searched)
        heard = searched[-1].heard
        assert heard and heard.middle
        with timed(self._stages, "lattice"):
            words = [slot for slot in slots if slot.written] if excerpt.language == "en" else []
            chosen = likely_repeats(list(possible_repeats(words, heard.middle, self._scorer)), WEIGHTS)
            slots = [self._with_evidence(slot, heard.middle) for slot in written_twice(slots, chosen)]
        return slots, None if chosen else lattice

    def _with_evidence(self, slot: Slot, middle: Posteriors) -> Slot:
        """The upper layers make a guess look sure; the middle one still shows how unclear the sound was."""
        entropies = middle.entropies[int(slot.start_s / self._frame_s) : int(slot.end_s / self._frame_s) + 1]
        own = {
            "middle_entropy": float(entropies.max(initial=0)),
            "log_rival_mass": math.log(max(1 - slot.rivals[0].posterior, 0) + _LEAST_RIVAL_MASS),
        }
        return replace(slot, evidence={**slot.evidence, **own})

    def _hear_dropped(self, excerpts: Sequence[Excerpt]) -> None:
        """Speech without a token is encoded alone, in short pieces, whose posteriors take its place.

        It is the upper layers that drop it. Where they do so again, the middle layer's posteriors serve.
        """
        hops = round(self._frame_s / FRAME_S)
        pieces = [(excerpt, *frames) for excerpt in excerpts for frames in self._dropped(excerpt)]
        cuts = [excerpt.cut(first * hops * FRAME_S, end * hops * FRAME_S) for excerpt, first, end in pieces]
        for (excerpt, first, end), again in zip(
            pieces, self.encoder.encode(cuts) if cuts else (), strict=True
        ):
            heard = excerpt.views[0].encodings[self.encoder].states
            is_spoken = self._searcher(excerpt).roles.is_spoken
            choices = [(again.states.part(slice(end - first)), *_SURE_PIECE)]
            choices += [(heard.middle.part(slice(first, end)), *_SURE_MIDDLE)]
            for own, fewest, least in choices:
                best = own.scores[is_spoken[own.tokens[:, 0]], 0]
                if len(best) >= fewest and np.exp(best).mean() >= least:
                    heard.put(first, own)
                    break

    def _dropped(self, excerpt: Excerpt) -> list[tuple[int, int]]:
        """Those pieces, in the network's frames."""
        heard = excerpt.views[0].encodings[self.encoder].states
        if len(excerpt.views) > 1 or not isinstance(heard, Posteriors):
            return []
        spoken_s = np.flatnonzero(self._searcher(excerpt).roles.is_spoken[heard.tokens[:, 0]]) * self._frame_s
        words_s = np.c_[spoken_s - _WORD_REACH_S, spoken_s + _WORD_REACH_S]
        pieces = [
            (round(start_s / self._frame_s), min(round(end_s / self._frame_s), heard.frames))
            for gap in unwritten_stretches(excerpt.is_speech, words_s)
            for start_s, end_s in _pieces(excerpt, *gap)
        ]
        return [(first, end) for first, end in pieces if first < end]


def _pieces(excerpt: Excerpt, start_s: Seconds, end_s: Seconds) -> Iterator[tuple[Seconds, Seconds]]:
    """A long stretch is halved where its middle part is quietest."""
    if end_s - start_s <= _LONGEST_PIECE_S:
        yield start_s, end_s
        return
    first, end = (round((start_s + share * (end_s - start_s)) / FRAME_S) for share in (0.25, 0.75))
    levels = np.log(excerpt.window.mel_power()[excerpt.frames][first:end].sum(axis=1) + 1e-10)
    levels += 10 * excerpt.is_speech[first:end]
    cut_s = (first + 20 + int(np.convolve(levels, np.ones(40), "valid").argmin())) * FRAME_S
    yield from _pieces(excerpt, start_s, cut_s)
    yield from _pieces(excerpt, cut_s, end_s)
