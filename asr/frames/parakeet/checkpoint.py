"""The layout of Parakeet's checkpoints."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from asr.frames.checkpoint import Checkpoint
from asr.frames.networks.config import Shapes
from asr.frames.networks.interface import Network, TokenTable
from asr.frames.networks.tokens import piece_table
from asr.frames.parakeet.config import ParakeetCtcConfig, ParakeetTdtConfig
from asr.support.hub import CONFIG

if TYPE_CHECKING:
    from asr.frames.networks.layers import Layers

_V3_LANGUAGES = "bg cs da de el en es et fi fr hr hu it lt lv mt nl pl pt ro ru sk sl sv uk"
_V3_TOKENS = 8193


class ParakeetCheckpoint(Checkpoint):
    @property
    def is_transducer(self) -> bool:
        return self.architecture == "parakeet_tdt"

    @cached_property
    def config(self) -> ParakeetCtcConfig | ParakeetTdtConfig:
        if self.is_transducer:
            return self._parsed(ParakeetTdtConfig, CONFIG, self._json(CONFIG))
        return self._parsed(ParakeetCtcConfig, CONFIG, self._json(CONFIG))

    @property
    def frame_s(self) -> float:
        hops = self.config.encoder_config.subsampling_factor
        return hops * self.features.hop_length / self.features.sampling_rate

    def shapes(self) -> Shapes:
        return self.config.shapes()

    def _read_tokens(self, language: str) -> TokenTable:
        return piece_table(self._vocabulary, self.config.blank, self.config.vocab_size)

    def _published_languages(self, texts: Sequence[str]) -> tuple[str, ...]:
        if len(texts) == _V3_TOKENS and {" the", " und", " и"} <= set(texts):
            return tuple(_V3_LANGUAGES.split())
        return ("en",) if "".join(texts).isascii() and {" the", " and"} <= set(texts) else ()

    def _network(self, layers: "Layers") -> Network:
        from asr.frames.parakeet.network import Parakeet

        return Parakeet(self.config, self.features, layers)
