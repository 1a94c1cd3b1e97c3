"""One pass over a batch of windows: search, consensus, times, and a retry of what it passed over."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asr.features.mel import FRAME_S
from asr.language.vocabulary import Vocabulary
from asr.lattice.consensus import Choice, consensus
from asr.lattice.lattice import Lattice
from asr.records import Alternative, Seconds
from asr.settings import Settings
from asr.support.arrays import Float32, Mask
from asr.support.timing import timed
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.engine import POSITION_S, Foil, SearchRequest, View
from asr.whisper.engines import load_engine, plan_engine
from asr.whisper.tokens import Tokens, word_key
from asr.whisper.word_lattice import word_lattice

_LATTICE_SCALE = 1.0
_TOKENS_PER_SECOND = 16  # fast speech in a script that takes several tokens a character
_LONGEST_WORD_S = 1.0
_UNHEARD_S = 1.5
_RETRIES = 2
_NO_SPEECH = 0.6
_DOUBTFUL = -1.0


@dataclass(frozen=True)
class Slot:
    """A place in the text with its rivals, the winner first, and the evidence for the winner's tokens."""

    written: str
    rivals: tuple[Alternative, ...]
    start_s: Seconds
    end_s: Seconds
    log_probabilities: Float32  # (views + 1, tokens) as in a Reading, punctuation left out
    entropies: Float32
    sharpness: Float32
    no_speech: float

    def shifted(self, seconds: Seconds) -> "Slot":
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds)


@dataclass(frozen=True)
class Excerpt:
    """Audio to decode: the mel powers of each view with its weight, and which frames hold speech."""

    powers: Sequence[Float32]
    weights: Sequence[float]
    is_speech: Mask
    language: str
    encodings: dict[int, Any] = field(default_factory=dict)
    """By view, filled as they are made; a later pass may bring the first's along."""
    foil: Foil | None = None

    @property
    def duration_s(self) -> Seconds:
        return len(self.is_speech) * FRAME_S

    def cut(self, start_s: Seconds, end_s: Seconds) -> "Excerpt":
        frames = slice(round(start_s / FRAME_S), round(end_s / FRAME_S))
        return Excerpt(
            [power[frames] for power in self.powers], self.weights, self.is_speech[frames], self.language
        )


class Listener:
    def __init__(
        self, model: str, settings: Settings, threads: int, device: str, stages: Counter[str]
    ) -> None:
        checkpoint = find_checkpoint(model)
        self.fingerprint, self.bins = checkpoint.fingerprint, checkpoint.config["num_mel_bins"]
        self._tokens, self._beam, self._stages = Tokens(checkpoint), settings.beam, stages
        self.plan = plan_engine(settings, checkpoint, device)
        self.engine = load_engine(settings, checkpoint, self._tokens, self.plan, threads)
        self._vocabulary = Vocabulary(settings.vocabulary, self._tokens) if settings.vocabulary else None

    def hear(
        self, excerpts: Sequence[Excerpt], lattices: Sequence[Lattice], retries: int = _RETRIES
    ) -> list[list[Slot]]:
        """Each lattice's words. Speech that a skip, early stop or loop left bare is decoded again."""
        heard = [self._place(*pair) for pair in zip(excerpts, lattices, strict=True)]
        gaps = [
            (index, gap)
            for index, excerpt in enumerate(excerpts)
            for gap in (_unheard(excerpt, heard[index]) if retries else ())
        ]
        for first in range(0, len(gaps), self.plan.batch_size):
            batch = gaps[first : first + self.plan.batch_size]
            cuts = [excerpts[index].cut(*gap) for index, gap in batch]
            found = self.hear(cuts, self.lattices(cuts), retries - 1)
            for (index, (start_s, _)), slots in zip(batch, found, strict=True):
                if _mean_log_probability(slots) > _DOUBTFUL:
                    together = [*heard[index], *(slot.shifted(start_s) for slot in slots)]
                    heard[index] = sorted(together, key=lambda slot: slot.start_s)
        return heard

    def lattices(self, excerpts: Sequence[Excerpt], beam: int | None = None) -> list[Lattice]:
        requests = [
            SearchRequest(
                self.views(excerpt),
                excerpt.language,
                excerpt.is_speech,
                max_tokens=round(_TOKENS_PER_SECOND * (excerpt.duration_s + 1)),
                beam=beam or self._beam,
                vocabulary=self._vocabulary,
                foil=excerpt.foil,
            )
            for excerpt in excerpts
        ]
        with timed(self._stages, "decode"):
            graphs = self.engine.search(requests)
        with timed(self._stages, "lattice"):
            pairs = zip(graphs, excerpts, strict=True)
            return [
                word_lattice(graph, self._tokens, excerpt.language, _LATTICE_SCALE)
                for graph, excerpt in pairs
            ]

    def views(self, excerpt: Excerpt) -> list[View]:
        with timed(self._stages, "encode"):
            for index, power in enumerate(excerpt.powers):
                if index not in excerpt.encodings:
                    excerpt.encodings[index] = self.engine.encode(power)
        return [View(excerpt.encodings[index], weight) for index, weight in enumerate(excerpt.weights)]

    def _place(self, excerpt: Excerpt, lattice: Lattice) -> list[Slot]:
        """The lattice's consensus with times and evidence; nothing if Whisper doubts that there is speech."""
        with timed(self._stages, "lattice"):
            choices = consensus(lattice)
        if not any(choice.written for choice in choices):
            return []
        with timed(self._stages, "align"):
            slots = self.align(excerpt, choices)
        return [] if slots[0].no_speech > _NO_SPEECH and _mean_log_probability(slots) < _DOUBTFUL else slots

    def align(self, excerpt: Excerpt, choices: Sequence[Choice]) -> list[Slot]:
        spellings = [self._tokens.encode(choice.written) for choice in choices]
        ends = np.cumsum([len(spelling) for spelling in spellings])
        count = int(np.searchsorted(ends, self._tokens.longest_text, side="right"))
        tokens = [token for spelling in spellings[:count] for token in spelling]
        reading = self.engine.read(self.views(excerpt), excerpt.language, tokens)
        times = (reading.starts * POSITION_S).tolist()
        slots = []
        for choice, spelling, end in zip(choices[:count], spellings, ends, strict=False):
            first = end - len(spelling)
            sounded = slice(first, first + self._sounded_length(spelling))
            span = _trim(times[first], times[sounded.stop], excerpt.is_speech, is_first=first == 0)
            evidence = (
                reading.log_probabilities[:, sounded],
                reading.entropies[sounded],
                reading.sharpness[sounded],
            )
            slots.append(Slot(*choice, *span, *evidence, reading.no_speech))
        return slots

    def _sounded_length(self, spelling: Sequence[int]) -> int:
        """How many of a word's tokens come before its closing punctuation."""
        key = word_key(self._tokens.text(spelling))
        return next(n for n in range(len(spelling) + 1) if word_key(self._tokens.text(spelling[:n])) == key)


def _trim(start_s: Seconds, end_s: Seconds, is_speech: Mask, *, is_first: bool) -> tuple[Seconds, Seconds]:
    """Alignment gives every pause to some word. Take it off again."""
    speech = np.flatnonzero(is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)]) * FRAME_S + start_s
    if len(speech):
        start_s, end_s = float(speech[0]), float(speech[-1]) + FRAME_S
    if end_s - start_s > 2 * _LONGEST_WORD_S or is_first:
        start_s = max(start_s, end_s - _LONGEST_WORD_S)
    return start_s, end_s


def _mean_log_probability(slots: Sequence[Slot]) -> float:
    scores = [score for slot in slots for score in slot.log_probabilities[0]]
    return float(np.mean(scores)) if scores else -np.inf


def _unheard(excerpt: Excerpt, slots: Sequence[Slot]) -> list[tuple[Seconds, Seconds]]:
    """The stretches between words that hold speech. An excerpt without any word is tried in halves."""
    words = [slot for slot in slots if slot.written]
    edges = [time for slot in words for time in (slot.start_s, slot.end_s)] or [excerpt.duration_s / 2] * 2
    edges = [0.0, *edges, excerpt.duration_s]
    return [
        (start_s, end_s)
        for start_s, end_s in zip(edges[::2], edges[1::2], strict=True)
        if excerpt.is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)].sum() * FRAME_S >= _UNHEARD_S
    ]
