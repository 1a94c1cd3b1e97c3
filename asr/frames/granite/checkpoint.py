"""The layout of Granite's checkpoints."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from asr.frames.checkpoint import Checkpoint
from asr.frames.granite.config import GraniteConfig
from asr.frames.networks.config import Shapes
from asr.frames.networks.interface import Network, TokenTable
from asr.frames.networks.tokens import piece_table
from asr.support.hub import CONFIG

if TYPE_CHECKING:
    from asr.frames.networks.layers import Layers


class GraniteCheckpoint(Checkpoint):
    @cached_property
    def config(self) -> GraniteConfig:
        return self._parsed(GraniteConfig, CONFIG, self._json(CONFIG))

    @property
    def frame_s(self) -> float:
        return self.config.encoder_config.hops * self.features.hop_length / self.features.sampling_rate

    def shapes(self) -> Shapes:
        return self.config.shapes()

    def _read_tokens(self, language: str) -> TokenTable:
        return piece_table(self._vocabulary, self.config.pad_token_id, self.config.vocab_size)

    def _published_languages(self, texts: Sequence[str]) -> tuple[str, ...]:
        return ("en", "fr", "de", "es", "pt", "it", "ja") if {" the", " und", "の"} <= set(texts) else ()

    def _network(self, layers: "Layers") -> Network:
        from asr.frames.granite.network import Granite

        return Granite(self.config, self.features, layers)
