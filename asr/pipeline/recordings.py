"""Recordings, or their shares, through the stages for windows."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import chain, islice
from typing import TYPE_CHECKING, NamedTuple

from asr.errors import AudioError, ModelError
from asr.language.names import language_code
from asr.pipeline.batching import in_batches
from asr.pipeline.cuts import Cut, merge_shares, packed_cuts
from asr.pipeline.languages import Context, Languages
from asr.pipeline.reading import Reading
from asr.pipeline.route_table import RouteTable
from asr.pipeline.speed import at_best_speed, speed_of
from asr.pipeline.windows import Part, WindowPipeline
from asr.recogniser.decoding import Decoding
from asr.recogniser.device import Device
from asr.recogniser.excerpt import Excerpt, View
from asr.records import Recording, Seconds, Transcript
from asr.segmentation import Window
from asr.settings import Settings

if TYPE_CHECKING:
    from asr.pipeline.speakers import Diarisers

_WINDOW_S = 26.0  # a usual length; a batch holds more of shorter windows
_MOST_SHORT_WINDOWS = 3


@dataclass(eq=False)
class _Share:
    """All or some windows of a recording, on their way."""

    recording: Recording
    reading: Reading
    keeps_decodings: bool = False
    reported_s: Seconds = 0.0
    languages: Languages = field(default_factory=lambda: Languages(()))

    @property
    def facts(self) -> Transcript:
        facts, languages = self.reading.facts, self.languages
        return replace(facts, language=languages.main, warnings=(*facts.warnings, *languages.warnings))


class _Heard(NamedTuple):
    transcript: Transcript
    decodings: list[Decoding]


class RecordingPipeline:
    """`report` is told of each further stretch of audio that is transcribed, and of 0 s as a sign of life."""

    def __init__(
        self,
        settings: Settings,
        threads: int,
        device: Device | str,
        table: RouteTable | None,
        report: Callable[[Seconds], None],
    ) -> None:
        self._settings, self._threads, self._report = settings, threads, report
        self.windows = WindowPipeline(settings, threads, device, table, partial(report, 0.0))
        if settings.speaker_count:
            _ = self._diarisers

    def run(
        self, sources: Iterable[tuple[Recording, Cut | None]], *, keeps_decodings: bool = False
    ) -> Iterator[tuple[Recording, Transcript | Exception, list[Decoding]]]:
        """Each recording's share, or its cut if it has one, before the stages that need the whole."""

        def shares() -> Iterator[tuple[_Share, Iterator[tuple[_Share, Context]]]]:
            for recording, cut in sources:
                share = _Share(recording, self._reading(recording), keeps_decodings)
                yield share, self._unpacked(share, cut) if cut else self._own_windows(share)

        return self._transcripts(shares())

    def _transcripts(
        self, shares: Iterable[tuple[_Share, Iterator[tuple[_Share, Context]]]]
    ) -> Iterator[tuple[Recording, Transcript | Exception, list[Decoding]]]:
        for share, heard in in_batches(shares, self._hear, self._is_full):
            if isinstance(heard, Exception):
                yield share.recording, heard, []
                continue
            self._reach(share, share.reading.facts.duration_s)
            transcript = merge_shares([share.facts, *(each.transcript for each in heard)])
            yield share.recording, transcript, [decoding for each in heard for decoding in each.decodings]

    def cut(self, recording: Recording) -> Iterator[Cut | Transcript]:
        contexts = self._contexts(share := _Share(recording, self._reading(recording)))
        self.windows.languages.settle(share.languages)
        yield from packed_cuts(contexts)
        yield share.facts

    def at_best_speed(self, recording: Recording, transcript: Transcript) -> Transcript:
        def again(other: Recording) -> Transcript:
            share = _Share(other, self._reading(other), reported_s=math.inf)  # It was reported once.
            ((_, result, _),) = self._transcripts([(share, self._own_windows(share))])
            if isinstance(result, Exception):
                raise result
            return result

        return at_best_speed(recording, transcript, again, self._settings.track, partial(self._report, 0.0))

    def add_speakers(self, recording: Recording, transcript: Transcript) -> Transcript:
        if not (count := self._speaker_count(recording)) or not transcript.segments:
            return transcript
        reading = self._reading(replace(recording, speed=speed_of(transcript.warnings)))
        return self._diarisers[transcript.language].labelled(transcript, count, reading.windows(transcript))

    @cached_property
    def _diarisers(self) -> "Diarisers":
        from asr.pipeline.speakers import Diarisers

        codes = language_code(self._settings.language, self.windows.routes.languages)
        return Diarisers(self._settings, codes, self._threads, self.windows.stage_seconds)

    def _speaker_count(self, recording: Recording) -> str | None:
        return recording.speakers or self._settings.speaker_count

    def _reading(self, recording: Recording) -> Reading:
        return Reading(recording, self._settings, self.windows.stage_seconds, partial(self._report, 0.0))

    def _excerpt(self, share: _Share, window: Window) -> Excerpt:
        if not self._speaker_count(share.recording):
            return Excerpt(window)
        main, allowed = share.languages.main, share.languages.allowed
        return Excerpt(window, views=(View(tap=self._diarisers.tap([main] if main else allowed)),))

    def _contexts(self, share: _Share) -> Iterator[Context]:
        recording, known = share.recording, self.windows.routes.languages
        try:
            codes = self.windows.routes.languages_for(recording.language or self._settings.language)
        except ModelError as error:
            raise AudioError(f"{recording.name}: {error}") from None
        share.languages = self.windows.languages.start(known if codes == "auto" else codes.split(","))
        excerpts = (self._excerpt(share, window) for window in share.reading.windows())
        return self.windows.languages.follow(excerpts, share.languages)

    def _own_windows(self, share: _Share) -> Iterator[tuple[_Share, Context]]:
        own, shares = share.recording.share
        contexts = self._contexts(share)
        if shares > 1:  # It may get none of the windows, and must still know the language.
            self.windows.languages.settle(share.languages)
        yield from ((share, context) for context in islice(contexts, own, None, shares))

    def _unpacked(self, share: _Share, cut: Cut) -> Iterator[tuple[_Share, Context]]:
        (share.languages, windows), share.reported_s = cut.unpack(), cut.after_s
        before, own, after = (
            self.windows.languages.context(self._excerpt(share, window), share.languages) if window else None
            for window in windows
        )
        assert own
        yield share, replace(own, before=before.own if before else None, after=after.own if after else None)

    def _is_full(self, batch: Sequence[tuple[_Share, Context]]) -> bool:
        lengths = (context.excerpt.window.duration_s / _WINDOW_S for _, context in batch)
        size = sum(min(max(length, 1 / _MOST_SHORT_WINDOWS), 1.0) for length in lengths)
        return size > self.windows.routes.default.systems[0].recogniser.traits.batch_size - 0.5

    def _hear(self, batch: Sequence[tuple[_Share, Context]]) -> list[_Heard]:
        found = self.windows.run([context for _, context in batch])
        heard = [self._heard(share, parts) for (share, _), parts in zip(batch, found, strict=True)]
        for share, context in batch:
            window = context.excerpt.window
            self._reach(share, window.source_time(window.duration_s, is_end=True) - window.origin_s)
        return heard

    def _heard(self, share: _Share, parts: Sequence[Part]) -> _Heard:
        segments = [part.segments for part in parts]
        if self._speaker_count(share.recording):
            diariser = self._diarisers[share.languages.main]
            segments = [diariser.embedded(p.decoding.window, p.segments, p.decoding.summary) for p in parts]
        missed_words = sum(part.missed_words for part in parts)
        transcript = Transcript(0.0, 0, 0, None, tuple(chain(*segments)), missed_words=missed_words)
        return _Heard(transcript, [part.decoding for part in parts if share.keeps_decodings])

    def _reach(self, share: _Share, reached_s: Seconds) -> None:
        further_s = max(reached_s - share.reported_s, 0.0)
        share.reported_s += further_s
        self._report(further_s)
