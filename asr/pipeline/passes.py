"""The order of the passes over a batch of windows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from asr.denoise import adapter_file
from asr.denoise.adapter import Adapter
from asr.denoise.onnx_model import MODELS
from asr.lattice.lattice import Lattice
from asr.pipeline.check.guard import load_checked
from asr.pipeline.decoder import WordDecoder
from asr.pipeline.pooled_pass import pooled_pass
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Excerpt, View
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.gate import gate
from asr.second_pass.spans import Span, packed, unpacked
from asr.second_pass.splicing import splice
from asr.second_pass.styles import restyled
from asr.second_pass.views import enhanced_excerpt
from asr.settings import Settings
from asr.support.timing import timed

_ENHANCED_SHARE = 0.48  # under half, so that the first pass wins a tie
_SECOND_MODEL_SHARE = 0.68
_SECONDS_AT_ONCE = 12.0  # for each window of a batch; beyond it, halves bound the encodings' memory
_SECOND_BEAM = 3  # the vote has rivals enough


class FirstPass(NamedTuple):
    excerpt: Excerpt
    lattice: Lattice
    decoding: Decoding


class Passes:
    def __init__(self, settings: Settings, threads: int, device: str, stages: Counter[str]) -> None:
        def decoder(model: str) -> WordDecoder:
            return WordDecoder(load_checked(model, settings, threads, device, stages), settings.beam, stages)

        self.settings, self._stages = settings, stages
        self.decoder = decoder(settings.model)
        self.recogniser = self.decoder.recogniser
        second_model = settings.second_model if settings.has_second_pass else None
        self._second_decoder = decoder(second_model) if second_model else self.decoder
        self.second_recogniser = self._second_decoder.recogniser if second_model else None
        if (traits := self.recogniser.traits).reads_gains:
            folder = Path(settings.enhancement_model or MODELS)
            self._enhancer = Enhancer(folder)
            self._adapter_file = adapter_file(folder, *traits.base_checkpoints)

    def decode(self, excerpts: Sequence[Excerpt]) -> list[Decoding]:
        return self.again(self.first(excerpts))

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

    def again(self, firsts: Sequence[FirstPass]) -> list[Decoding]:
        """Each window's decoding after whatever second pass the settings and the gate give it."""
        if not self.settings.has_second_pass:
            return [each.decoding for each in firsts]
        if not self.recogniser.traits.reads_gains:  # It models the noise, and spares clean speech itself.
            return list(map(self._fed_back, firsts))
        if self.recogniser.traits.pools_views and not self.settings.second_model:
            if self.settings.second_pass == "auto" and self.recogniser.traits.withstands_noise:
                return [each.decoding for each in firsts]
            lender = self._adapter if self.settings.adapter and self._adapter_file.exists() else None
            tools = self.decoder, self._enhancer, lender, self.settings, self._stages
            return [pooled_pass(each.excerpt, each.decoding, *tools) for each in firsts]
        decodings = {each.excerpt: each.decoding for each in firsts}
        with timed(self._stages, "lattice"):
            spans_of = partial(gate, settings=self.settings, has_adapter=self._uses_adapter)
            chosen = [(each, spans) for each in firsts if (spans := spans_of(each.decoding))]
        step = max(len(firsts), self.recogniser.traits.batch_size, 2)
        if sum(span.end_s - span.start_s for _, spans in chosen for span in spans) > step * _SECONDS_AT_ONCE:
            step = (step + 1) // 2
        for batch in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            decodings.update(zip([each.excerpt for each, _ in batch], self._second(batch), strict=True))
        return list(decodings.values())

    def _second(self, chosen: Sequence[tuple[FirstPass, list[Span]]]) -> list[Decoding]:
        """Decode the spans of a new version of each window, and vote their words into the first pass's."""
        has_own_model = bool(self.settings.second_model)
        decoder = self._second_decoder if has_own_model else self.decoder
        versions, decodings = zip(*(self._version(first) for first, _ in chosen), strict=True)
        excerpts = [packed(version, spans) for version, (_, spans) in zip(versions, chosen, strict=True)]
        lattices = decoder.recogniser.search(excerpts, min(decoder.beam, _SECOND_BEAM))
        # In a vote, the first pass's words fill what the second skips.
        found = decoder.words(excerpts, lattices, retries=0 if self.settings.combine else 1)
        share = (_SECOND_MODEL_SHARE if has_own_model else _ENHANCED_SHARE) if self.settings.combine else 1
        results = []
        with timed(self._stages, "lattice"):
            for first, (_, spans), excerpt, slots in zip(decodings, chosen, excerpts, found, strict=True):
                slots = unpacked(slots, excerpt, first.window)
                if has_own_model:
                    slots = [replace(slot, evidence={**slot.evidence, "second_model": 1}) for slot in slots]
                    slots = restyled(slots, first, self.recogniser.traits, decoder.recogniser.traits)
                slots = splice(first.slots, slots, spans, share, omits=has_own_model)
                redecoded = tuple(span[:2] for span in spans)
                results.append(replace(first, slots=slots, timed_lattice=None, passes=2, redecoded=redecoded))
        return results

    def _version(self, first: FirstPass) -> tuple[Excerpt, Decoding]:
        if self.settings.second_model:
            return replace(first.excerpt, views=(View(),)), first.decoding
        with timed(self._stages, "feedback"):
            adapter = self._adapter if self._uses_adapter else None
            return enhanced_excerpt(first.excerpt, first.decoding, self._enhancer, adapter, self.settings)

    @property
    def _uses_adapter(self) -> bool:
        return self.settings.adapter and self.recogniser.traits.reads_adapters and self._adapter_file.exists()

    @cached_property
    def _adapter(self) -> Adapter:
        """Loaded on first use, as clean archives never need it."""
        return Adapter(self._adapter_file)

    def _fed_back(self, first: FirstPass) -> Decoding:
        if not (lattices := list(self.recogniser.feed_back(first.excerpt))):
            return first.decoding
        (slots,) = self.decoder.words([first.excerpt], lattices[-1:])
        return replace(first.decoding, slots=slots, timed_lattice=lattices[-1], passes=1 + len(lattices))
