"""The order of the passes over a batch of windows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from asr.denoise.onnx_model import MODELS
from asr.lattice.consensus import pool
from asr.lattice.lattice import Lattice
from asr.pipeline.decoder import Decoder
from asr.pipeline.registry import load
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.policy import wants_second_pass
from asr.second_pass.views import enhanced_excerpts
from asr.settings import Settings
from asr.support.timing import timed

_FIRST_PASS_SHARE = 0.3
_SECOND_BEAM = 3  # the pool has rivals enough


class FirstPass(NamedTuple):
    excerpt: Excerpt
    lattice: Lattice
    decoding: Decoding


class Passes:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        def decoder(model: str) -> Decoder:
            return Decoder(load(model, settings, threads, device, stages), settings.beam, stages)

        self.settings, self._stages = settings, stages
        self.decoder = decoder(settings.model)
        self.recogniser = self.decoder.recogniser
        self._second_decoder = decoder(settings.second_model) if settings.second_model else self.decoder
        if self.recogniser.traits.reads_gains:
            self._enhancer = Enhancer(Path(settings.enhancement_model or MODELS))

    def decode(self, excerpts: Sequence[Excerpt]) -> list[Decoding]:
        firsts = self.first(excerpts)
        decodings = {each.excerpt: each.decoding for each in firsts}
        traits = self.recogniser.traits
        firsts = [each for each in firsts if wants_second_pass(each.decoding, self.settings)]
        if not traits.reads_gains:
            decodings |= {each.excerpt: self._fed_back(each) for each in firsts}
        else:
            # Each window brings two more encodings, so fewer at a time bound the memory.
            step = max(len(excerpts), traits.batch_size, 2) // 2
            for batch in (firsts[start : start + step] for start in range(0, len(firsts), step)):
                decodings.update(zip([each.excerpt for each in batch], self.second(batch), strict=True))
        return [decodings[excerpt] for excerpt in excerpts]

    def first(self, excerpts: Sequence[Excerpt]) -> list[FirstPass]:
        lattices, firsts = self.recogniser.search(excerpts, self.decoder.beam), []
        for excerpt, lattice, slots in zip(
            excerpts, lattices, self.decoder.words(excerpts, lattices), strict=True
        ):
            with timed(self._stages, "enhance"):
                snr_db = self.recogniser.snr_db(excerpt)
                noise = self._enhancer.analyse(excerpt.window.mel_power()) if snr_db is None else snr_db
            timed_lattice = lattice if self.recogniser.traits.is_frame_synchronous else None
            decoding = Decoding(excerpt.window, excerpt.language, slots, slots, noise, timed_lattice)
            firsts.append(FirstPass(excerpt, lattice, decoding))
        return firsts

    def second(self, firsts: Sequence[FirstPass]) -> list[Decoding]:
        """Decode new versions of each window, and take the consensus of their lattices and the first."""
        decoder = self._second_decoder
        versions, decodings = zip(*map(self._versions, firsts), strict=True)
        excerpts = [excerpt for own in versions for excerpt in own]
        found, lattices = iter(decoder.recogniser.search(excerpts, min(decoder.beam, _SECOND_BEAM))), []
        for first, own in zip(firsts, versions, strict=True):
            new = list(islice(found, len(own)))
            shares = [_FIRST_PASS_SHARE, *[(1 - _FIRST_PASS_SHARE) / len(new)] * len(new)]
            lattices.append(pool([first.lattice, *new], shares) if self.settings.combine else new[0])
        words = decoder.words([own[0] for own in versions], lattices)
        return [replace(each, slots=slots, passes=2) for each, slots in zip(decodings, words, strict=True)]

    def _versions(self, first: FirstPass) -> tuple[list[Excerpt], Decoding]:
        if self.settings.second_model:
            return [replace(first.excerpt, views=(View(),))], first.decoding
        with timed(self._stages, "feedback"):
            return enhanced_excerpts(first.excerpt, first.decoding, self._enhancer, self.settings)

    def _fed_back(self, first: FirstPass) -> Decoding:
        if not (lattices := list(self.recogniser.feed_back(first.excerpt))):
            return first.decoding
        (slots,) = self.decoder.words([first.excerpt], lattices[-1:])
        return replace(first.decoding, slots=slots, timed_lattice=lattices[-1], passes=1 + len(lattices))
