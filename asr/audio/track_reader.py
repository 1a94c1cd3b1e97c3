"""One track of a recording, mixed or split, at the output rate."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import chain, groupby

import numpy as np
import soxr

from asr.audio.conditioning import Mixer, SampleCheck, fit_channels
from asr.audio.decoding import decode
from asr.audio.handling import POLARITY_CHANGES, Handling
from asr.audio.layouts import mix_weights
from asr.audio.source import Chunk, Source
from asr.records import SAMPLE_RATE

_FEWEST_SURROUND_CHANNELS = 5  # Fewer may be the tracks of a tape, which programs give a layout too.


class TrackReader:
    """`width` is the number of channels in its blocks. Until `adapt` is called, it only mixes or splits."""

    def __init__(self, source: Source, *, split: bool, rate: int, speed: float) -> None:
        self._decoder = decode(source)
        first = next(self._decoder, None)
        if first is None:
            raise source.error("the file holds no audio that can be decoded")
        self.sample_rate = first.rate
        self.channels = len(first.samples)
        self.duration_s = 0.0
        self.is_adjusted = False
        """Whether its blocks so far are neither the plain mix nor the plain channels."""
        self._source, self._rate, self._speed = source, rate, speed
        self._chunks = chain([first], self._decoder)
        self._has_surround_layout = mix_weights(first.layout) is not None
        self._split, self._handling = split, Handling()

    @property
    def width(self) -> int:
        return self.channels if self._split or self._handling.is_apart else 1

    def close(self) -> None:
        self._decoder.close()

    def adapt(self, handled: Sequence[str] | None, on_progress: Callable[[], None] | None) -> None:
        """Choose the channels' handling by listening to them, or by the warnings of an earlier reading."""
        if self.channels == 1 or (self._has_surround_layout and self.channels >= _FEWEST_SURROUND_CHANNELS):
            return
        handling = self._survey(on_progress) if handled is None else Handling.told_by(handled)
        if handled and POLARITY_CHANGES in handled:
            handling = handling._replace(flips=self._survey(on_progress).flips)
        self._handling, self.is_adjusted = handling, bool(handling.dropped or handling.flips)
        for warning in handling.warnings:
            self._source.warn(warning)

    def _survey(self, on_progress: Callable[[], None] | None) -> Handling:
        from asr.audio.survey import survey  # Mono files need not load the speech detector.

        def blocks() -> Iterator[np.ndarray]:
            for block in reader._resampled():
                if on_progress:
                    on_progress()
                yield block

        with closing(
            TrackReader(self._source.anew(), split=False, rate=SAMPLE_RATE, speed=self._speed)
        ) as reader:
            reader._handling = Handling(is_apart=True)
            return survey(blocks(), self._speed)

    def blocks(self) -> Iterator[np.ndarray]:
        if not self._handling.is_apart:
            yield from self._resampled()
            return
        from asr.audio.likeness import silence_copies
        from asr.segmentation.cutting import stretches
        from asr.segmentation.detector import STRETCH_SAMPLES

        for stretch in stretches(self._resampled(), STRETCH_SAMPLES * self._rate // SAMPLE_RATE):
            self.is_adjusted |= silence_copies(stretch, self._rate)
            yield stretch

    def _resampled(self) -> Iterator[np.ndarray]:
        for rate, run in groupby(self._conditioned(), lambda chunk: chunk.rate):
            for block in self._resample(run, rate * self._speed):
                if block.size:
                    yield np.ascontiguousarray(block)

    def _conditioned(self) -> Iterator[Chunk]:
        source, handling = self._source, self._handling
        check, mixer = SampleCheck(source.warn), Mixer(source.warn)
        for samples, rate, layout in self._chunks:
            source.raise_read_failure()
            source.check_format(rate, len(samples))
            if (rate, len(samples)) != (self.sample_rate, self.channels):
                source.warn("the sample rate or the number of channels changes within the file")
            start_s, self.duration_s = self.duration_s, self.duration_s + samples.shape[1] / rate
            source.check_duration(self.duration_s)
            samples = check.repair(samples)
            if self._split:
                samples = fit_channels(samples, self.channels)
            elif len(samples) != self.channels:  # The handling was not chosen for these.
                samples = np.repeat(mixer.mix(samples, layout), self.width, axis=0)
                self.is_adjusted |= handling.is_apart
            elif handling.dropped or handling.flips:
                samples = mixer.mix(handling.before_mixing(samples, start_s, rate))
            elif not handling.is_apart:
                samples = mixer.mix(samples, layout)
            yield Chunk(samples, rate)
        source.raise_read_failure()
        check.finish()
        mixer.finish()

    def _resample(self, chunks: Iterator[Chunk], rate: float) -> Iterator[np.ndarray]:
        if rate == self._rate:
            yield from (chunk.samples for chunk in chunks)
            return
        resampler = soxr.ResampleStream(rate, self._rate, self.width)
        for chunk in chunks:
            yield resampler.resample_chunk(np.ascontiguousarray(chunk.samples.T)).T
        yield resampler.resample_chunk(np.zeros((0, self.width), np.float32), last=True).T
