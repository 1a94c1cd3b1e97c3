"""The way of a batch of windows: language, route, first pass, second pass, confidences, segments."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from asr.confidence.estimator import word_confidences
from asr.pipeline.languages import Context, LanguageStage
from asr.pipeline.passes import first_pass, second_pass
from asr.pipeline.routes import Route, Routes, RouteTable
from asr.pipeline.segments import segments_of
from asr.recogniser.decoding import Decoding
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
        self, settings: Settings, threads: int = 1, device: str = "cpu", table: RouteTable | None = None
    ) -> None:
        self._settings, self.stage_seconds = settings, Counter[str]()
        self.routes = Routes(table or RouteTable.of(settings), settings, threads, device, self.stage_seconds)
        self.languages = LanguageStage(self.routes)

    def run(self, windows: Sequence[Context]) -> list[list[Part]]:
        stretches = self.languages.split(windows)
        parts = map(self._part, self.decode([excerpt for own in stretches for excerpt in own]))
        return [list(islice(parts, len(own))) for own in stretches]

    def decode(self, excerpts: Sequence[Excerpt]) -> list[Decoding]:
        """Those that share a route are one batch."""
        batches: dict[Route, list[Excerpt]] = defaultdict(list)
        for excerpt in excerpts:
            batches[self.routes[excerpt.language]].append(excerpt)
        found = {route: iter(second_pass(route, first_pass(route, own))) for route, own in batches.items()}
        return [next(found[self.routes[excerpt.language]]) for excerpt in excerpts]

    def recognise(self, windows: Sequence[Window], language: str) -> list[list[Segment]]:
        """Each window's segments, where the language is known."""
        return [self._part(each).segments for each in self.decode([Excerpt(w, language) for w in windows])]

    def warnings(self, language: str) -> list[str]:
        """What the reader of a transcript in this language should know."""
        route = self.routes[language]
        return [
            *(text for each in route.systems for text in each.estimator.warnings(language)),
            *route.warnings,
        ]

    def _part(self, decoding: Decoding) -> Part:
        systems = self.routes[decoding.language].systems
        with timed(self.stage_seconds, "confidence"):
            confidences = word_confidences(decoding, [each.estimator for each in systems])
            segments = segments_of(decoding, confidences, self._settings, systems[0].recogniser.traits.style)
            return Part(decoding, segments, systems[0].estimator.missed_words(decoding, confidences))
