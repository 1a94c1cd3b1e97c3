"""Which systems decode each language."""

import gc
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from asr.confidence.calibrator import Calibrator, calibrator_files, load_calibrator
from asr.confidence.estimator import ConfidenceEstimator
from asr.denoise.onnx_model import MODELS
from asr.errors import ModelError, UnavailableModel
from asr.language.names import language_code
from asr.lattice.consensus import Slot
from asr.pipeline.check.guard import load_checked
from asr.pipeline.registry import describe
from asr.pipeline.route_table import ANY, PINS, SMALL, RouteTable, is_routed, settings_for
from asr.pipeline.waiting import waiting_for
from asr.pipeline.wrong_language import foreign_spans, replacement
from asr.recogniser.decoding import Decoding
from asr.recogniser.description import ModelInfo
from asr.recogniser.device import Device
from asr.recogniser.interface import LanguageIdentifier, Recogniser, SecondPass
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.opinion import second_opinion
from asr.settings import Settings


class System(NamedTuple):
    recogniser: Recogniser
    estimator: ConfidenceEstimator
    """For the words that bear its evidence."""
    label: str


@dataclass(frozen=True, eq=False)
class Route:
    systems: Sequence[System]
    """The first pass's, and one for each of `further`."""
    further: Sequence[SecondPass]
    checkpoints: tuple[str, ...]
    """What a calibrator for its words is fitted for, the most exact first."""
    warnings: tuple[str, ...]
    beam: int
    enhancer: Enhancer
    stages: Counter[str]

    def writers(self, words: Sequence[Slot]) -> str:
        """The first system has a say in every word, unless another one holds the whole vote."""
        numbers = {word.system for word in words}
        numbers |= {0 for number in numbers if number and self.further[number - 1].share < 1}
        return "+".join(dict.fromkeys(self.systems[number].label for number in sorted(numbers)))


class Routes:
    """The models for `ANY` are loaded at once, and others when a language first needs them.

    That may take a download, during which `beat` is called as a sign of life.
    """

    def __init__(
        self,
        table: RouteTable,
        settings: Settings,
        threads: int,
        device: Device | str,
        stages: Counter[str],
        beat: Callable[[], None],
    ) -> None:
        self.table, self._settings, self._stages, self._beat = table, settings, stages, beat
        self._new_recogniser = partial(load_checked, threads=threads, device=device, stages=stages)
        self._loaded: dict[str, Recogniser] = {}
        self._describe, self._route = cache(self._fetched), cache(self._new_route)
        self._enhancer = Enhancer(Path(settings.enhancement_model or MODELS))
        self.default = self._route(table.route(ANY), ())
        named = (language for language in table.models if language != ANY)
        self.languages = tuple(dict.fromkeys([*self._describe(table.route(ANY)[0]).languages, *named]))
        able = [name for name in table.route(ANY) if self._load(name).identifier]
        self._identifiers = table.identifiers or able[:1]

    def identifiers(self, allowed: Sequence[str]) -> list[LanguageIdentifier]:
        """The cheapest first. A fixed language is checked only by the model that encodes it anyway."""
        first = self.table.route(allowed[0])[0]
        chosen = (self._load(name) for name in self._identifiers if allowed[1:] or name == first)
        return [each.identifier for each in chosen if each.identifier]

    def languages_for(self, asked: str) -> str:
        """`auto`, or the codes among which a recording's language is chosen. Raises `ModelError`."""
        first, codes = self._describe(self.table.route(ANY)[0]), language_code(asked, self.languages)
        if first.needs_language and not self._identifiers and (codes == "auto" or "," in codes):
            raise ModelError(
                f"{first.label} cannot tell languages apart: name one in a manifest's language column"
            )
        return first.default_language if codes == "auto" else codes

    def is_loaded(self, language: str) -> bool:
        return self.table.route(language)[0] in self._loaded

    def __getitem__(self, language: str) -> Route:
        """A further model that lacks the language is left out."""
        first, *others = self.table.route(language)
        lacking = tuple(name for name in others if language not in self._describe(name).languages)
        return self._route((first, *(name for name in others if name not in lacking)), lacking)

    def mending(self, decoding: Decoding) -> Route | None:
        """If some of it is in another language: its route, on which only a last Whisper is left to run."""
        name, *others = self.table.route(language := decoding.language)
        info = self._describe(name)
        if not (info.may_stray and language in SMALL.languages and foreign_spans(decoding, info.languages)):
            return None
        whispers = (each for each in others if self._describe(each).architecture == "whisper")
        able = (each for each in whispers if language in self._describe(each).languages)
        route, fallback = self[language], next(able, self.table.fallback)
        return replace(
            route,
            systems=[*route.systems, self._system(fallback, [fallback], ())],
            further=[
                *(each._replace(gate=lambda _: []) for each in route.further),
                replacement(info.languages),
            ],
        )

    def _fetched(self, name: str) -> ModelInfo:
        try:
            with waiting_for(name, self._beat):
                return describe(name, settings_for(name, self._settings))
        except ModelError as error:
            if name in PINS:
                raise UnavailableModel(str(error)) from error
            raise

    def _load(self, name: str) -> Recogniser:
        if name not in self._loaded:
            self._describe(name)
            if name in (alternating := self.table.alternating) and alternating & self._loaded.keys():
                self._loaded = {
                    other: each for other, each in self._loaded.items() if other not in alternating
                }
                self._route.cache_clear()
                gc.collect()
            settings = settings_for(name, self._settings)
            if any(name in route[1:] for route in self.table.models.values()):
                settings = settings.taught(())  # Learnt terms would crowd a second opinion's narrow beam.
            with waiting_for(name, self._beat):
                self._loaded[name] = self._new_recogniser(name, settings)
        return self._loaded[name]

    def _new_route(self, names: Sequence[str], lacking: Sequence[str]) -> Route:
        settings, recognisers = self._settings, list(map(self._load, names))
        together = ("+".join(each.traits.checkpoint for each in recognisers),) if names[1:] else ()
        systems = [self._system(name, names, together) for name in names]
        further = [second_opinion(settings, recognisers[0])] * len(names[1:])
        if settings.has_second_pass and (recognisers[0].traits.is_strong or not (further or lacking)):
            own = recognisers[0].second_passes()
            further, systems = [*own, *further], systems[:1] * len(own) + systems
        warnings = (
            *(warning for each in recognisers for warning in each.traits.warnings),
            *(f"{self._describe(name).label} lacks a language here, and was not asked" for name in lacking),
        )
        checkpoints = (*together, *filter(None, [recognisers[0].traits.checkpoint]))
        return Route(systems, further, checkpoints, warnings, settings.beam, self._enhancer, self._stages)

    def _system(self, name: str, names: Sequence[str], together: Sequence[str]) -> System:
        """A calibrator that was fitted to the vote of all these models comes before the model's own."""
        traits = self._load(name).traits
        former = "+".join(str(self._describe(each).former_checkpoint) for each in names)
        users = [
            each for each in self._users(names[0]) if together and {*together, former} & {*each.checkpoints}
        ]
        checkpoints = [*together, traits.checkpoint] if traits.checkpoint else []
        users += self._users(name)
        estimator = ConfidenceEstimator(self._describe(name).calibrators, checkpoints, traits.engine, users)
        return System(self._load(name), estimator, self._describe(name).label)

    def _users(self, name: str) -> list[Calibrator]:
        """Under `auto`, the one that is named serves the model that it was fitted for."""
        settings, traits = self._settings, self._load(name).traits
        named = settings.calibration
        is_for_it = name == settings.model
        if named and is_routed(settings.model):
            is_for_it = traits.checkpoint in load_calibrator(Path(named)).checkpoints
        own = {"model": name, "calibration": named if is_for_it else None}
        files = calibrator_files(settings.model_copy(update=own))
        return [each for each in map(load_calibrator, files) if each.engine == traits.engine]
