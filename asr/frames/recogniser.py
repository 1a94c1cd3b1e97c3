"""Frame models behind the recogniser interface."""

from collections import ChainMap, Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.features.mel import FRAME_S, HOP
from asr.frames.checkpoint import Checkpoint
from asr.frames.evidence import ViewEvidence, word_evidence
from asr.frames.filtering import filtered
from asr.frames.networks.interface import Network
from asr.frames.search.searcher import Pruning, Searcher
from asr.frames.search.trellis import Trellis
from asr.frames.search.word_model import MILD_COSTS, USUAL_COSTS
from asr.frames.second_pass import CleanedViews
from asr.frames.written import TermSpeller, spaced, widened
from asr.language.arpa import read_arpa
from asr.language.text import word_key
from asr.lattice.consensus import Slot, pool
from asr.lattice.marks import with_marks_joined
from asr.recogniser.consensus import timed_consensus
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
_TRANSDUCER_LM_SHARE = 0.4  # of `lm_weight`, as it has a language model of its own
_LATTICE_MARGIN = 10.0
_ARCS_A_SECOND, _FEWEST_ARCS = 60, 200  # the most that a lattice keeps
_UNCLEANED_VOTE, _ROBUST_UNCLEANED_VOTE = 0.6, 2.5  # against a cleaned view that is as clear
_NAMED_TERMS = 5


class _Searched(NamedTuple):
    """It takes the place of a view's states, as a later pool reads no more of them."""

    trellis: Trellis
    evidence: ViewEvidence


class FrameEncoder:
    def __init__(self, network: Network, stages: Counter[str]) -> None:
        self._network, self._stages = network, stages

    def encode(self, excerpts: Sequence[Excerpt]) -> list[Encoding]:
        with timed(self._stages, "features"):
            clips = [_samples(excerpt, *excerpt.views) for excerpt in excerpts]
        with timed(self._stages, "encode"):
            pairs = zip(clips, excerpts, strict=True)
            return [Encoding(self._network.encode(clip, excerpt.language)) for clip, excerpt in pairs]


class FrameRecogniser(Recogniser):
    def __init__(self, checkpoint: Checkpoint, settings: Settings, stages: Counter[str]) -> None:
        self._network = checkpoint.load_network("float32" if settings.precision == "float32" else "int8")
        self._frame_s, self._settings, self._stages = checkpoint.frame_s, settings, stages
        self._encoder = FrameEncoder(self._network, stages)
        language_model = read_arpa(Path(settings.lm)) if settings.lm else None
        weight = settings.lm_weight * (_TRANSDUCER_LM_SHARE if checkpoint.is_transducer else 1)
        costs = MILD_COSTS if checkpoint.knows_words else USUAL_COSTS
        languages = checkpoint.languages if checkpoint.has_language_weights else checkpoint.languages[:1]
        tables = {language: checkpoint.tokens(language) for language in languages}
        self._searchers = {
            language: Searcher(table, settings.vocabulary, language_model, weight, costs)
            for language, table in tables.items()
        }
        spellings = ChainMap(*(searcher.spellings for searcher in self._searchers.values()))
        self._spellers = {each: TermSpeller(each.spellings) for each in self._searchers.values()}
        unwritable = [term for term in settings.vocabulary if term not in spellings]
        written = "".join(text for table in tables.values() for text in table.texts)
        self.traits = Traits(
            checkpoint=checkpoint.fingerprint,
            engine="transducer" if checkpoint.is_transducer else "frames",
            warnings=_unwritable_warning(checkpoint.label, unwritable),
            style=Style(is_plain=written == written.lower() and not set(written) & set(",?，？")),
        )

    @property
    def encoder(self) -> FrameEncoder:
        return self._encoder

    def second_passes(self) -> list[SecondPass]:
        """Cleaned views mend so few of a transducer's errors that they are decoded only when asked for."""
        if self._network.transducer and self._settings.second_pass == "auto":
            return []
        return CleanedViews(self._settings, self._state_posteriors, self._stages).second_passes()

    def search(self, excerpts: Sequence[Excerpt], beam: int, retries: int) -> list[Recognition]:
        return [self._recognition(excerpt, beam) for excerpt in excerpts]

    def _recognition(self, excerpt: Excerpt, beam: int) -> Recognition:
        """Each view is searched once and alone. Their lattices are pooled, the clearer with more votes."""
        searched = [
            self._search(excerpt, view.encodings[self.encoder].states, beam) for view in excerpt.views
        ]
        evidence, lattice = [each.evidence for each in searched], searched[0].evidence.lattice
        with timed(self._stages, "lattice"):
            if len(searched) > 1:
                uncleaned = _ROBUST_UNCLEANED_VOTE if self._network.transducer else _UNCLEANED_VOTE
                votes = np.array([uncleaned if view.gain is None else 1.0 for view in excerpt.views])
                votes /= [each.entropy_per_letter() for each in evidence]
                lattice = pool([each.lattice for each in evidence], (votes / votes.sum()).tolist())
            slots = timed_consensus(lattice, excerpt.window, str if self.traits.style.is_plain else word_key)
        views = (
            view.encoded(self.encoder, Encoding(own))
            for view, own in zip(excerpt.views, searched, strict=True)
        )
        return Recognition(
            replace(excerpt, views=tuple(views)), self._written(excerpt, slots, evidence), lattice
        )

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

    def _search(self, excerpt: Excerpt, encoded: Float32 | _Searched, beam: int) -> _Searched:
        if isinstance(encoded, _Searched):
            return encoded
        searcher = self._searcher(excerpt)
        with timed(self._stages, "decode"):
            if transducer := self._network.transducer:
                pruning = Pruning(_TRANSDUCER_WIDTH * beam, _TRANSDUCER_MARGIN)
                trellis, certainties = searcher.search_transducer(transducer, encoded, pruning, _TOKEN_REWARD)
            else:
                pruning = Pruning(_CTC_WIDTH * beam, _CTC_MARGIN)
                trellis, certainties = searcher.search_ctc(encoded, pruning)
        with timed(self._stages, "lattice"):
            most_arcs = max(round(_ARCS_A_SECOND * excerpt.duration_s), _FEWEST_ARCS)
            lattice = trellis.word_lattice(searcher.texts, self._frame_s, _LATTICE_MARGIN, most_arcs)
            return _Searched(trellis, ViewEvidence(with_marks_joined(lattice), certainties, self._frame_s))


def _samples(excerpt: Excerpt, view: View) -> Float32:
    first, end = excerpt.frames.start, excerpt.frames.stop
    samples = excerpt.window.samples[HOP * first : end and HOP * end]
    if view.gain is None:
        return samples
    return filtered(samples, np.maximum(view.gain[excerpt.frames], view.floor))


def _unwritable_warning(model: str, terms: Sequence[str]) -> tuple[str, ...]:
    named = ", ".join(terms[:_NAMED_TERMS]) + ", ..." * (len(terms) > _NAMED_TERMS)
    return (f"{model} lacks letters or digits of {len(terms)} of the terms: {named}",) if terms else ()
