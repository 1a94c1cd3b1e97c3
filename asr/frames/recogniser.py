"""Frame models behind the recogniser interface."""

from collections import ChainMap, Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import soxr

from asr.features.mel import FRAME_S, HOP, RATE
from asr.frames.checkpoint import Checkpoint
from asr.frames.engines import Clip, DeviceEngine, FrameEngine, NativeEngine, searchers
from asr.frames.evidence import ViewEvidence, word_evidence
from asr.frames.filtering import filtered
from asr.frames.posteriors import Posteriors
from asr.frames.search.searcher import Found, Pruning, Searcher
from asr.frames.search.trellis import Trellis
from asr.frames.second_pass import CleanedViews
from asr.frames.written import TermSpeller, spaced, widened
from asr.language.text import word_key
from asr.lattice.consensus import Slot, pool
from asr.lattice.lattice import Lattice
from asr.lattice.marks import with_marks_joined
from asr.recogniser.consensus import timed_consensus
from asr.recogniser.device import Device
from asr.recogniser.excerpt import Encoding, Excerpt, View
from asr.recogniser.interface import Recogniser, Recognition, SecondPass, Style, Traits
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.support.timing import timed

# Hypotheses for each unit of `--beam`. Each of a transducer's costs a run of its joint network.
_CTC_WIDTH, _TRANSDUCER_WIDTH = 12, 1
_CTC_MARGIN, _TRANSDUCER_MARGIN = 12.0, 6.0
# A sentence's many spellings and timings are mostly pruned, and the one way to skip it is not. Above log 2,
# tokens that are less likely than not begin to gain, and the search loops.
_TOKEN_REWARD = 0.6
_LATTICE_MARGIN = 10.0
_ARCS_A_SECOND, _FEWEST_ARCS = 60, 200  # the most that a lattice keeps
_UNCLEANED_VOTE, _ROBUST_UNCLEANED_VOTE = 0.6, 2.5  # against a cleaned view that is as clear
_CTC_BOLDNESS, _TRANSDUCER_BOLDNESS = 1.4, 2.0
_NAMED_TERMS = 5


class Searched(NamedTuple):
    """It takes the place of a view's states, as a later pool reads no more of them."""

    trellis: Trellis
    evidence: ViewEvidence
    heard: Posteriors | None
    """A CTC model's."""
    written: dict[str, tuple[list[Slot], Lattice | None]]
    """What came of this view alone, by language."""


class FrameEncoder:
    def __init__(self, engine: FrameEngine, checkpoint: str, stages: Counter[str]) -> None:
        self._engine, self._checkpoint, self._stages = engine, checkpoint, stages

    def encode(self, excerpts: Sequence[Excerpt]) -> list[Encoding]:
        with timed(self._stages, "features"):
            clips = [Clip(_samples(excerpt, *excerpt.views), excerpt.language) for excerpt in excerpts]
        with timed(self._stages, "encode"):
            return list(map(self._encoding, excerpts, self._states(excerpts, clips)))

    def _encoding(self, excerpt: Excerpt, states: Any) -> Encoding:
        (view,) = excerpt.views
        if view.speed != 1:
            return Encoding(states.stretched(view.speed))
        if view.tap and view.tap.checkpoint == self._checkpoint and states.third is not None:
            return Encoding(states, view.tap.summarise(excerpt.window, [states.third.astype(np.float32)]))
        return Encoding(states)

    def _states(self, excerpts: Sequence[Excerpt], clips: Sequence[Clip]) -> list[Any]:
        return self._engine.encode(clips)


class FrameRecogniser(Recogniser):
    def __init__(
        self,
        checkpoint: Checkpoint,
        settings: Settings,
        stages: Counter[str],
        device: Device | None = None,
        threads: int = 1,
    ) -> None:
        self._engine: FrameEngine = (
            DeviceEngine(checkpoint, settings, device)
            if device
            else NativeEngine(checkpoint, settings, threads)
        )
        self._frame_s, self._settings, self._stages = self._engine.frame_s, settings, stages
        self._encoder = FrameEncoder(self._engine, checkpoint.fingerprint, stages)
        self._is_transducer = checkpoint.is_transducer
        self._searchers = searchers(checkpoint, settings)
        spellings = ChainMap(*(searcher.spellings for searcher in self._searchers.values()))
        self._spellers = {each: TermSpeller(each.spellings) for each in self._searchers.values()}
        unwritable = [term for term in settings.vocabulary if term not in spellings]
        written = "".join(text for each in self._searchers.values() for text in each.texts)
        self.traits = Traits(
            batch_size=self._engine.batch_size,
            checkpoint=checkpoint.fingerprint,
            engine="transducer" if checkpoint.is_transducer else "frames",
            warnings=_unwritable_warning(checkpoint.label, unwritable),
            boldness=_TRANSDUCER_BOLDNESS if checkpoint.is_transducer else _CTC_BOLDNESS,
            is_on_device=bool(device),
            style=Style(is_plain=written == written.lower() and not set(written) & set(",?，？")),
        )

    @property
    def encoder(self) -> FrameEncoder:
        return self._encoder

    def second_passes(self) -> list[SecondPass]:
        """Cleaned views mend so few of a transducer's errors that they are decoded only when asked for."""
        if self._is_transducer and self._settings.second_pass == "auto":
            return []
        return CleanedViews(self._settings, self._state_posteriors, self._stages).second_passes()

    def search(self, excerpts: Sequence[Excerpt], beam: int, retries: int) -> list[Recognition]:
        found = self._found(excerpts, beam)
        return [self._recognition(excerpt, found) for excerpt in excerpts]

    def _found(self, excerpts: Sequence[Excerpt], beam: int) -> Iterator[Found]:
        """For each view that is yet to be searched. A transducer searches them together."""
        fresh = [
            (self._searcher(excerpt), states)
            for excerpt in excerpts
            for view in excerpt.views
            if not isinstance(states := view.encodings[self.encoder].states, Searched)
        ]
        if self._is_transducer and fresh:
            pruning = transducer_pruning(beam)
            yield from self._engine.transduce([states for _, states in fresh], fresh[0][0], pruning)
        else:
            pruning = Pruning(_CTC_WIDTH * beam, _CTC_MARGIN)
            yield from (searcher.search_ctc(states, pruning) for searcher, states in fresh)

    def _recognition(self, excerpt: Excerpt, found: Iterator[Found]) -> Recognition:
        """Each view is searched once and alone. Their lattices are pooled, the clearer with more votes."""
        searched = [self._searched(excerpt, view, found) for view in excerpt.views]
        views = (
            view.encoded(self.encoder, view.encodings[self.encoder]._replace(states=own))
            for view, own in zip(excerpt.views, searched, strict=True)
        )
        known = {} if searched[1:] else searched[0].written
        if excerpt.language not in known:
            known[excerpt.language] = self._consensus(excerpt, searched)
        return Recognition(replace(excerpt, views=tuple(views)), *known[excerpt.language])

    def _consensus(self, excerpt: Excerpt, searched: Sequence[Searched]) -> tuple[list[Slot], Lattice | None]:
        evidence, lattice = [each.evidence for each in searched], searched[0].evidence.lattice
        with timed(self._stages, "lattice"):
            if len(searched) > 1:
                uncleaned = _ROBUST_UNCLEANED_VOTE if self._is_transducer else _UNCLEANED_VOTE
                votes = np.array([uncleaned if view.gain is None else 1.0 for view in excerpt.views])
                votes /= [each.entropy_per_letter() for each in evidence]
                lattice = pool([each.lattice for each in evidence], (votes / votes.sum()).tolist())
            slots = timed_consensus(lattice, excerpt.window, str if self.traits.style.is_plain else word_key)
        return self._written(excerpt, slots, evidence), lattice

    def _written(self, excerpt: Excerpt, slots: Sequence[Slot], views: Sequence[ViewEvidence]) -> list[Slot]:
        words = [replace(slot, evidence=word_evidence(slot, views)) for slot in slots if slot.written]
        if not words:
            return []
        duration_s = min(excerpt.duration_s, excerpt.window.duration_s)
        finished = iter(widened(self._spellers[self._searcher(excerpt)](spaced(words)), duration_s))
        aligned, reached_s = [], 0.0
        for slot in slots:
            aligned.append(
                next(finished) if slot.written else replace(slot, start_s=reached_s, end_s=reached_s)
            )
            reached_s = aligned[-1].end_s
        return aligned

    def _state_posteriors(self, excerpt: Excerpt) -> Float32:
        """The states are the tokens that have letters. What they leave belongs to blanks and spaces."""
        tokens, posteriors = excerpt.views[-1].encodings[self.encoder].states.trellis.state_posteriors()
        frames = (np.arange(len(excerpt.is_speech)) * FRAME_S / self._frame_s + 1e-6).astype(int)
        return posteriors[:, self._searcher(excerpt).roles.is_spoken[tokens]].take(
            frames, axis=0, mode="clip"
        )

    def _searcher(self, excerpt: Excerpt) -> Searcher:
        """Most models have one table of tokens for all languages."""
        return self._searchers.get(excerpt.language) or next(iter(self._searchers.values()))

    def _searched(self, excerpt: Excerpt, view: View, found: Iterator[Found]) -> Searched:
        if isinstance(states := view.encodings[self.encoder].states, Searched):
            return states
        with timed(self._stages, "decode"):
            trellis, certainties = next(found)
        with timed(self._stages, "lattice"):
            texts = self._searcher(excerpt).texts
            most_arcs = max(round(_ARCS_A_SECOND * excerpt.duration_s), _FEWEST_ARCS)
            lattice = trellis.word_lattice(texts, self._frame_s, _LATTICE_MARGIN, most_arcs)
            evidence = ViewEvidence(with_marks_joined(lattice), certainties, self._frame_s)
        return Searched(trellis, evidence, states if isinstance(states, Posteriors) else None, {})


def transducer_pruning(beam: int) -> Pruning:
    return Pruning(_TRANSDUCER_WIDTH * beam, _TRANSDUCER_MARGIN, reward=_TOKEN_REWARD)


def _samples(excerpt: Excerpt, view: View) -> Float32:
    first, end = excerpt.frames.start, excerpt.frames.stop
    samples = excerpt.window.dry_samples if view.is_dry else excerpt.window.samples
    samples = samples[HOP * first : end and HOP * end]
    if view.gain is not None:
        samples = filtered(samples, np.maximum(view.gain[excerpt.frames], view.floor))
    return samples if view.speed == 1 else soxr.resample(samples, RATE * view.speed, RATE)


def _unwritable_warning(model: str, terms: Sequence[str]) -> tuple[str, ...]:
    named = ", ".join(terms[:_NAMED_TERMS]) + ", ..." * (len(terms) > _NAMED_TERMS)
    return (f"{model} lacks letters or digits of {len(terms)} of the terms: {named}",) if terms else ()
