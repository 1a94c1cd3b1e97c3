"""The way of a batch of windows: language, route, first pass, second pass, confidences, segments."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import NamedTuple

from asr.confidence.estimator import word_confidences
from asr.pipeline.house_style import with_compounds
from asr.pipeline.languages import Context, LanguageStage
from asr.pipeline.passes import first_pass, second_pass
from asr.pipeline.route_table import RouteTable
from asr.pipeline.routes import Route, Routes
from asr.pipeline.segments import segments_of
from asr.pipeline.written_language import confirmed_stretches, written_languages
from asr.recogniser.decoding import Decoding, Span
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
        allowed = [each.languages.allowed for each, own in zip(windows, stretches, strict=True) for _ in own]
        parts = iter(self._parts(list(chain(*stretches)), allowed))
        return [list(chain(*islice(parts, len(own)))) for own in stretches]

    def decode(self, excerpts: Sequence[Excerpt]) -> list[Decoding]:
        return [part.decoding for (part,) in self._parts(excerpts)]

    def recognise(self, windows: Sequence[Window], language: str) -> list[list[Segment]]:
        """Each window's segments, where the language is known."""
        return [part.segments for (part,) in self._parts([Excerpt(window, language) for window in windows])]

    def _warnings(self, language: str) -> list[str]:
        route = self.routes[language]
        return [
            *(text for each in route.systems for text in each.estimator.warnings(language)),
            *route.warnings,
        ]

    def _parts(self, excerpts: Sequence[Excerpt], allowed: Sequence[Sequence[str]] = ()) -> list[list[Part]]:
        """An excerpt has several if its first pass shows another of the languages that it is `allowed`.

        Those that share a route are one batch. Models that are loaded come first, as they may go.
        """
        evident = set(self.routes.table.self_evident)
        known = [evident.intersection(each) for each in allowed or [()] * len(excerpts)]
        batches: dict[str, list[int]] = defaultdict(list)
        for place in sorted(
            range(len(excerpts)), key=lambda i: not self.routes.is_loaded(excerpts[i].language)
        ):
            batches[self.routes.table.route(excerpts[place].language)[0]].append(place)
        parts = dict(pair for own in batches.values() for pair in self._batch(excerpts, known, own))
        found = (parts[place] for place in range(len(excerpts)))
        return [
            [each]
            if isinstance(each, Part)
            else list(chain(*self._parts(confirmed_stretches(excerpt, each, self.routes))))
            for excerpt, each in zip(excerpts, found, strict=True)
        ]

    def _batch(
        self, excerpts: Sequence[Excerpt], known: Sequence[set[str]], places: Sequence[int]
    ) -> Iterator[tuple[int, Part | dict[Span, str]]]:
        """Where a first pass shows other languages, those come in place of its part."""
        routes = {place: self.routes[excerpts[place].language] for place in places}
        for route in dict.fromkeys(routes.values()):
            own = [place for place in places if routes[place] is route]
            firsts = dict(zip(own, first_pass(route, [excerpts[place] for place in own]), strict=True))
            for place in own:
                if written := written_languages(firsts[place], known[place]):
                    del firsts[place]
                    yield place, written
            for place, second in zip(firsts, second_pass(route, list(firsts.values())), strict=True):
                yield place, self._part(route, firsts[place], second)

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
