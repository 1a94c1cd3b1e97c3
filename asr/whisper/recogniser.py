"""Whisper behind the recogniser interface."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from asr.features.mel import FRAME_S, mel_filters
from asr.language.text import word_key
from asr.language.vocabulary import Vocabulary
from asr.lattice.consensus import Slot, mean_log_probability
from asr.lattice.lattice import Lattice
from asr.recogniser.interface import Excerpt, Recogniser, Traits, View
from asr.records import Seconds
from asr.settings import Settings
from asr.support.arrays import Float32, Mask
from asr.support.timing import timed
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.engine import POSITION_S, ForcedAlignment, SearchRequest, WeightedEncoding
from asr.whisper.engines import load_engine, plan_engine
from asr.whisper.tokens import Tokens
from asr.whisper.word_lattice import word_lattice

_TOKENS_PER_SECOND = 16  # fast speech in a script that takes several tokens a character
_CONTRASTIVE_FRAMES = 100  # a second of the mean spectrum works as well as 30, and is quick to encode
_LONGEST_WORD_S = 1.0
_NO_SPEECH = 0.6
_LEAST_LOG_PROBABILITY = -1.0


class WhisperRecogniser(Recogniser):
    def __init__(
        self, model: str, settings: Settings, threads: int, device: str, stages: Counter[str]
    ) -> None:
        checkpoint = find_checkpoint(model)
        plan, tokens = plan_engine(settings, checkpoint, device), Tokens(checkpoint)
        self._bins, self._tokens, self._stages = checkpoint.config["num_mel_bins"], tokens, stages
        self._engine = load_engine(settings, checkpoint, tokens, plan, threads)
        terms = settings.vocabulary
        self._vocabulary = Vocabulary(terms, tokens.encode, tokens.spelling) if terms else None
        self._encodings: WeakKeyDictionary[View, Any] = WeakKeyDictionary()
        self.traits = Traits(
            plan.batch_size,
            is_frame_synchronous=False,
            reads_gains=True,
            checkpoint=checkpoint.fingerprint,
            engine=plan.name,
        )

    def language_scores(self, excerpt: Excerpt, spans: Sequence[tuple[Seconds, Seconds]]) -> Float32:
        if not self._tokens.languages:
            return np.zeros((len(spans), 1), np.float32)
        positions = [
            slice(round(start_s / POSITION_S), round(end_s / POSITION_S)) for start_s, end_s in spans
        ]
        encoding = self._encoded(excerpt)[0].encoding
        with timed(self._stages, "language"):
            return self._engine.language_logits(encoding, positions)

    def search(self, excerpts: Sequence[Excerpt], beam: int) -> list[Lattice]:
        requests = [self._request(excerpt, beam) for excerpt in excerpts]
        with timed(self._stages, "decode"):
            graphs = self._engine.search(requests)
        with timed(self._stages, "lattice"):
            pairs = zip(graphs, excerpts, strict=True)
            return [word_lattice(graph, self._tokens, excerpt.language) for graph, excerpt in pairs]

    def align(self, excerpt: Excerpt, slots: Sequence[Slot]) -> list[Slot]:
        spellings = [self._tokens.encode(slot.written) for slot in slots]
        ends = np.cumsum([len(spelling) for spelling in spellings])
        count = int(np.searchsorted(ends, self._tokens.longest_text, side="right"))
        tokens, views = (
            [token for spelling in spellings[:count] for token in spelling],
            self._encoded(excerpt),
        )
        with timed(self._stages, "align"):
            forced = self._engine.align(views, excerpt.language, tokens)
            times, aligned = (forced.starts * POSITION_S).tolist(), []
            for slot, spelling, end in zip(slots[:count], spellings, ends, strict=False):
                first = end - len(spelling)
                sounded = slice(first, first + self._sounded_length(spelling))
                start_s, end_s = _trim(
                    times[first], times[sounded.stop], excerpt.is_speech, is_first=first == 0
                )
                aligned.append(
                    replace(slot, start_s=start_s, end_s=end_s, evidence=_evidence(forced, sounded))
                )
        is_invented = forced.no_speech > _NO_SPEECH and mean_log_probability(aligned) < _LEAST_LOG_PROBABILITY
        return [] if is_invented else aligned

    def _request(self, excerpt: Excerpt, beam: int) -> SearchRequest:
        max_tokens = round(_TOKENS_PER_SECOND * (excerpt.duration_s + 1))
        request = SearchRequest(
            self._encoded(excerpt), excerpt.language, excerpt.is_speech, max_tokens, beam, self._vocabulary
        )
        if not excerpt.contrast:
            return request
        speechless = np.tile(self._power(excerpt, View()).mean(axis=0), (_CONTRASTIVE_FRAMES, 1))
        return replace(request, contrast=excerpt.contrast, contrastive_input=speechless)

    def _encoded(self, excerpt: Excerpt) -> list[WeightedEncoding]:
        for view in excerpt.views:
            if view not in self._encodings:
                with timed(self._stages, "features"):
                    power = self._power(excerpt, view)
                with timed(self._stages, "encode"):
                    self._encodings[view] = self._engine.encode(power)
        return [WeightedEncoding(self._encodings[view], 1 / len(excerpt.views)) for view in excerpt.views]

    def _power(self, excerpt: Excerpt, view: View) -> Float32:
        power = excerpt.window.mel_power(self._bins)[excerpt.frames]
        if view.gain is None:
            return power
        gain = view.gain[excerpt.frames]
        if gain.shape != power.shape:  # large-v3 has 128 bins
            gain = gain @ _overlaps(gain.shape[1], power.shape[1])
        return power * np.maximum(gain, view.floor)

    def _sounded_length(self, spelling: Sequence[int]) -> int:
        """How many of a word's tokens come before its closing punctuation."""
        key = word_key(self._tokens.text(spelling))
        return next(n for n in range(len(spelling) + 1) if word_key(self._tokens.text(spelling[:n])) == key)


def _evidence(forced: ForcedAlignment, tokens: slice) -> dict[str, float]:
    (together, *alone), entropies = forced.log_probabilities[:, tokens], forced.entropies[tokens]
    if not len(entropies):  # no word, or only a control token's spelling
        return {}
    return {
        "tokens": len(entropies),
        "log_probability": float(together.sum()),
        "least_token_log_probability": float(together.min()),
        "worst_view_log_probability": float(min(view.sum() for view in alone)),
        "best_view_log_probability": float(max(view.sum() for view in alone)),
        "highest_entropy": float(entropies.max()),
        "mean_entropy": float(entropies.mean()),
        "attention_sharpness": float(forced.sharpness[tokens].mean()),
    }


def _trim(start_s: Seconds, end_s: Seconds, is_speech: Mask, *, is_first: bool) -> tuple[Seconds, Seconds]:
    """Alignment gives every pause to some word. Take it off again."""
    speech = np.flatnonzero(is_speech[round(start_s / FRAME_S) : round(end_s / FRAME_S)]) * FRAME_S + start_s
    if len(speech):
        start_s, end_s = float(speech[0]), float(speech[-1]) + FRAME_S
    if end_s - start_s > 2 * _LONGEST_WORD_S or is_first:
        start_s = max(start_s, end_s - _LONGEST_WORD_S)
    return start_s, end_s


@cache
def _overlaps(from_bins: int, to_bins: int) -> Float32:
    overlaps = mel_filters(from_bins).T @ mel_filters(to_bins)
    return overlaps / overlaps.sum(axis=0)
