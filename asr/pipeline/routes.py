"""Which systems decode each language."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from asr.confidence.calibrator import Calibrator, calibrator_files, load_calibrator
from asr.confidence.estimator import ConfidenceEstimator
from asr.denoise.onnx_model import MODELS
from asr.errors import ModelError
from asr.language.names import language_code
from asr.pipeline.check.guard import load_checked
from asr.pipeline.registry import describe
from asr.recogniser.interface import LanguageIdentifier, Recogniser, SecondPass
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.opinion import second_opinion
from asr.settings import Settings

ANY = "*"


class RouteTable(NamedTuple):
    models: Mapping[str, Sequence[str]]
    """For a language, or for `ANY` other: the first pass's model, then those that the gate may call.

    A model that stands alone brings its own second pass.
    """
    identifier: str | None = None
    """The model that names the language. By default it is the first of those for `ANY` that can."""

    @staticmethod
    def of(settings: Settings) -> "RouteTable":
        return RouteTable({ANY: [name for name in (settings.model, settings.second_model) if name]})


class System(NamedTuple):
    recogniser: Recogniser
    estimator: ConfidenceEstimator
    """For the words that bear its evidence."""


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


class Routes:
    """The models for `ANY` are loaded at once, and others when a language first needs them."""

    def __init__(
        self, table: RouteTable, settings: Settings, threads: int, device: str, stages: Counter[str]
    ) -> None:
        most = None if settings.has_second_pass else 1
        self._models = {language: tuple(names[:most]) for language, names in table.models.items()}
        self._settings, self._stages = settings, stages
        self._load = cache(lambda name: load_checked(name, settings, threads, device, stages))
        self._describe = cache(partial(describe, settings=settings, download=True))
        self._route = cache(self._new_route)
        self._enhancer = Enhancer(Path(settings.enhancement_model or MODELS))
        self.default = self._route(self._models[ANY], ())
        named = (language for language in self._models if language != ANY)
        self.languages = tuple(dict.fromkeys([*self._describe(self._models[ANY][0]).languages, *named]))
        candidates = map(self._load, [table.identifier] if table.identifier else self._models[ANY])
        self.identifier: LanguageIdentifier | None = next(
            (each.identifier for each in candidates if each.identifier), None
        )

    def languages_for(self, asked: str) -> str:
        """`auto`, or the codes among which a recording's language is chosen. Raises `ModelError`."""
        first, codes = self._describe(self._models[ANY][0]), language_code(asked, self.languages)
        if first.needs_language and not self.identifier and (codes == "auto" or "," in codes):
            raise ModelError(
                f"{first.label} cannot tell languages apart: name one in a manifest's language column"
            )
        return first.default_language if codes == "auto" else codes

    def __getitem__(self, language: str) -> Route:
        """A further model that lacks the language is left out."""
        first, *others = self._models.get(language, self._models[ANY])
        lacking = tuple(name for name in others if language not in self._describe(name).languages)
        return self._route((first, *(name for name in others if name not in lacking)), lacking)

    def _new_route(self, names: Sequence[str], lacking: Sequence[str]) -> Route:
        settings, recognisers = self._settings, list(map(self._load, names))
        together = ("+".join(each.traits.checkpoint for each in recognisers),) if names[1:] else ()
        systems = [self._system(name, names, together) for name in names]
        further = [second_opinion(settings, recognisers[0].traits)] * len(names[1:])
        if settings.has_second_pass and not further and not lacking:
            further = list(recognisers[0].second_passes())
            systems *= 1 + len(further)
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
        return System(self._load(name), estimator)

    def _users(self, name: str) -> list[Calibrator]:
        named = self._settings.calibration if name == self._settings.model else None
        files = calibrator_files(self._settings.model_copy(update={"model": name, "calibration": named}))
        return [each for each in map(load_calibrator, files) if each.engine == self._load(name).traits.engine]
