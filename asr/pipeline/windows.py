"""The way of a batch of windows: language, route, first pass, second pass, confidences, segments."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from asr.confidence.estimator import word_confidences
from asr.pipeline.house_style import with_compounds
from asr.pipeline.languages import Context, LanguageStage
from asr.pipeline.passes import first_pass, second_pass
from asr.pipeline.route_table import RouteTable
from asr.pipeline.routes import Route, Routes
from asr.pipeline.same_language import stretches_as_written
from asr.pipeline.segments import segments_of
from asr.recogniser.decoding import Decoding
from asr.recogniser.device import Device
from asr.recogniser.excerpt import Excerpt
from asr.records import Segment
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.support.timing import timed


class Part(NamedTuple):
    """What became of a window, or of one of its stretches where the language changes."""

    decoding: Decoding
    segments: list[Segment]
    missed_words: float


class WindowPipeline:
    def __init__(
        self,
        settings: Settings,
        threads: int = 1,
        device: Device | str = "cpu",
        table: RouteTable | None = None,
        beat: Callable[[], None] = lambda: None,
    ) -> None:
        self._settings, self.stage_seconds = settings, Counter[str]()
        table = table or RouteTable.of(settings)
        self.routes = Routes(table, settings, threads, device, self.stage_seconds, beat)
        self.languages = LanguageStage(self.routes)
        self.respeller: Callable[..., Segment] | None = None
        if settings.lessons:
            from asr.pipeline.respelling import Respeller

            self.respeller = Respeller(settings.lessons, settings.vocabulary)
        self.warnings = cache(self._warnings)
        """What the reader of a transcript in a language should know."""

    def run(self, windows: Sequence[Context]) -> list[list[Part]]:
        stretches = self.languages.split(windows)
        parts = iter(self._parts([excerpt for own in stretches for excerpt in own]))
        return [
            [
                each
                for part in islice(parts, len(own))
                for each in self._as_written(part, window.languages.allowed)
            ]
            for window, own in zip(windows, stretches, strict=True)
        ]

    def decode(self, excerpts: Sequence[Excerpt]) -> list[Decoding]:
        return [part.decoding for part in self._parts(excerpts)]

    def recognise(self, windows: Sequence[Window], language: str) -> list[list[Segment]]:
        """Each window's segments, where the language is known."""
        return [part.segments for part in self._parts([Excerpt(window, language) for window in windows])]

    def _warnings(self, language: str) -> list[str]:
        route = self.routes[language]
        return [
            *(text for each in route.systems for text in each.estimator.warnings(language)),
            *route.warnings,
        ]

    def _as_written(self, part: Part, allowed: Sequence[str]) -> list[Part]:
        """Only a part that was decoded again can have strayed."""
        known = set(allowed) & set(self.routes.table.self_evident)
        is_open = part.decoding.redecoded and known > {part.decoding.language}
        return (is_open and self._parts(stretches_as_written(part.decoding, known))) or [part]

    def _parts(self, excerpts: Sequence[Excerpt]) -> list[Part]:
        """Those that share a route are one batch. Models that are loaded come first, as they may go."""
        batches: dict[str, list[int]] = defaultdict(list)
        for place in sorted(
            range(len(excerpts)), key=lambda i: not self.routes.is_loaded(excerpts[i].language)
        ):
            batches[self.routes.table.route(excerpts[place].language)[0]].append(place)
        parts = dict(pair for own in batches.values() for pair in self._batch(excerpts, own))
        return [parts[place] for place in range(len(excerpts))]

    def _batch(self, excerpts: Sequence[Excerpt], places: Sequence[int]) -> Iterator[tuple[int, Part]]:
        routes = {place: self.routes[excerpts[place].language] for place in places}
        for route in dict.fromkeys(routes.values()):
            own = [place for place in places if routes[place] is route]
            firsts = first_pass(route, [excerpts[place] for place in own])
            pairs = zip(firsts, second_pass(route, firsts), strict=True)
            yield from zip(own, (self._part(route, *each) for each in pairs), strict=True)

    def _part(self, route: Route, heard: Decoding, decoding: Decoding) -> Part:
        if mending := self.routes.mending(decoding):
            route, (decoding,) = mending, second_pass(mending, [decoding])
        first = route.systems[0]
        with timed(self.stage_seconds, "confidence"):
            confidences = word_confidences(decoding, [each.estimator for each in route.systems])
            style = first.recogniser.traits.style
            segments = segments_of(decoding, confidences, self._settings, style, route.writers)
            if first.recogniser.traits.is_rough:
                segments = list(map(with_compounds, segments))
            if self.respeller:
                from asr.pipeline.respelling import judge_of

                lead = judge_of(first.recogniser, heard)
                segments = [self.respeller(each, lead) for each in segments]
            return Part(decoding, segments, first.estimator.missed_words(decoding, confidences))
