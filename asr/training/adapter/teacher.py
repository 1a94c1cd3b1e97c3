"""What the plain model makes of clean speech. It runs on the native engine, which is faster than PyTorch."""

from typing import NamedTuple

import numpy as np

from asr.lattice.consensus import consensus
from asr.support.arrays import Float32
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.engine import LayerTap, SearchRequest, WeightedEncoding
from asr.whisper.native.engine import NativeEngine
from asr.whisper.tokens import Tokens
from asr.whisper.word_lattice import word_lattice

_FRAMES_A_TOKEN = 14


def matched_depth(checkpoint: Checkpoint) -> int:
    """The layer whose states are matched. In later ones, a few arbitrary positions take huge values."""
    return checkpoint.config["encoder_layers"] // 2


class Targets(NamedTuple):
    states: Float32
    """After `matched_depth` layers, without the position embedding."""
    language: str
    tokens: list[int]
    """The prompt, and what the model wrote."""
    logits: Float32
    """A row for each token that follows the prompt, and one for the next."""


class Teacher:
    def __init__(self, checkpoint: Checkpoint) -> None:
        self._tokens, self._depth = Tokens(checkpoint), matched_depth(checkpoint)
        self._engine = NativeEngine(checkpoint, self._tokens, thin_padding=True)
        self.end_token = self._tokens.end

    def __call__(self, power: Float32) -> Targets:
        tokens, engine, tap = self._tokens, self._engine, LayerTap(self._depth, [])
        encoding, language = engine.encode(power, tap), "en"
        if tokens.languages:
            language = list(tokens.languages)[engine.language_logits(encoding, [slice(None)]).argmax()]
        most = min(len(power) // _FRAMES_A_TOKEN, engine.most_tokens)
        request = SearchRequest(
            [WeightedEncoding(encoding)], language, np.ones(len(power), bool), most, beam=1
        )
        slots = consensus(word_lattice(engine.search([request])[0], tokens, language))
        written = tokens.encode("".join(slot.written for slot in slots))[:most]
        logits = engine.next_token_logits(encoding, language, written)
        return Targets(tap.layers[-1], language, [*tokens.prompt(language), *written], logits)
