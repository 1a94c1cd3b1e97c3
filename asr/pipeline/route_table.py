"""Which models decode each language, and the table that `--model auto` stands for. Light to import."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from asr.errors import ModelError
from asr.settings import AUTO, Settings
from asr.support.hub import CONFIG, is_folder, read_json
from asr.whisper.checkpoint import full_name

ANY = "*"
VERSION = 3
"""Raised whenever a release changes the choice of a route, so that reruns redo old results."""


class Pin(NamedTuple):
    """A published model at one revision, with what planning must know of it without its files."""

    short: str
    name: str
    architecture: str
    checkpoint: str
    memory_bytes: int
    """In int8. With all four in use, minutes of speech take a process to 1.7 GB, of which 1.1 are shared."""
    languages: Sequence[str]


_WHISPERS_LANGUAGES = """
    af am ar as az ba be bg bn bo br bs ca cs cy da de el en es et eu fa fi fo fr gl gu haw ha he hi hr ht hu
    hy id is it ja jw ka kk km kn ko la lb ln lo lt lv mg mi mk ml mn mr ms mt my ne nl nn no oc pa pl ps pt
    ro ru sa sd si sk sl sn so sq sr su sv sw ta te tg th tk tl tr tt uk ur uz vi yi yo zh"""
_PARAKEETS_LANGUAGES = "bg cs da el et fi hr hu lt lv mt nl pl ro ru sk sl sv uk"
GRANITE = Pin(
    "granite",
    "ibm-granite/granite-speech-5.0-470m-turboctc@b8e0718e5b6d70b2e079add8a07c7689c95b89f1",
    "granite_speech5_ctc",
    "24f1baf72f3d9e64",
    550 << 20,
    ("de", "en", "es", "fr", "it", "ja", "pt"),
)
PARAKEET = Pin(
    "parakeet",
    "nvidia/parakeet-tdt-0.6b-v3@541d1f99c6b0c3cd0b11a95167540bb8edefd82b",
    "parakeet_tdt",
    "ee377f5027f12dfb",
    700 << 20,
    _PARAKEETS_LANGUAGES.split(),
)
SMALL = Pin(
    "small",
    "openai/whisper-small@973afd24965f72e36ca33b3055d56a652f456b4d",
    "whisper",
    "5933cf111264a04f",
    500 << 20,
    _WHISPERS_LANGUAGES.split(),
)
BASE = Pin(
    "base",
    "openai/whisper-base@e37978b90ca9030d5170a5c07aadb050351a65bb",
    "whisper",
    "4c1a71b18c1ee7c2",
    150 << 20,
    SMALL.languages,
)
PINS = {pin.name: pin for pin in (GRANITE, PARAKEET, SMALL, BASE)}
TURBO = "openai/whisper-large-v3-turbo@41f01f3fe87f28c78e2fbf8b568835947dd65ed9"
_NO_WEAKER_THAN_SMALL = re.compile(r"openai/whisper-(small|medium|large)[\w-]*(@.*)?")


STAND_IN_KEY = "rehear_route"


class StandIn(NamedTuple):
    """In a fine-tuned folder's config.json: as `--model`, it means `auto` with itself in another's place."""

    replaces: str
    languages: Sequence[str]


def stand_in(model: str) -> StandIn | None:
    config = Path(model, CONFIG)
    if not (is_folder(model) and config.expanduser().exists()):
        return None
    match read_json(model, config.expanduser()).get(STAND_IN_KEY):
        case None:
            return None
        case {"replaces": str(name), "languages": [*codes]} if all(isinstance(each, str) for each in codes):
            return StandIn(name, codes)
    raise ModelError(f"{model}: {STAND_IN_KEY} in {CONFIG} must name what it `replaces`, and its `languages`")


def is_routed(model: str) -> bool:
    """Whether a job's `--model` stands for the default's routes."""
    return model == AUTO or stand_in(model) is not None


class RouteTable(NamedTuple):
    models: Mapping[str, Sequence[str]]
    """For a language, or for `ANY` other: the first pass's model, then those that the gate may call.

    A model that stands alone brings its own second pass.
    """
    identifiers: Sequence[str] = ()
    """The model that names the language, and perhaps one for where that is unsure.

    By default it is the first of those for `ANY` that can.
    """
    fallback: str = SMALL.name
    """For what a route writes in another language, if none of its own models can be held to one."""
    self_evident: Collection[str] = ()
    """Languages whose first model is unsure of any other speech, and so mostly spares the identifiers."""

    @staticmethod
    def of(settings: Settings) -> "RouteTable":
        second = settings.second_model if settings.has_second_pass else None
        if tuned := stand_in(settings.model):
            table = RouteTable.of(settings.model_copy(update={"model": AUTO}))
            own = {
                code: [
                    settings.model,
                    *(name for name in table.route(code) if not _is_same(name, tuned.replaces)),
                ]
                for code in tuned.languages
            }
            return table._replace(models={**table.models, **own})
        if settings.model != AUTO:
            return RouteTable({ANY: [settings.model, *filter(None, [second])]})
        whisper = second if second and _NO_WEAKER_THAN_SMALL.fullmatch(full_name(second)) else SMALL.name

        def route(first: str) -> list[str]:
            partners = (each for each in (second, whisper) if each and not _is_same(each, first))
            return [first, *partners][: 1 + settings.has_second_pass]

        models = {code: route(pin.name) for pin in (GRANITE, PARAKEET) for code in pin.languages}
        identifiers = (BASE.name, whisper) if _is_same(whisper, SMALL.name) else (whisper,)
        return RouteTable(models | {ANY: route(whisper)}, identifiers, whisper, GRANITE.languages)

    def route(self, language: str) -> tuple[str, ...]:
        return tuple(self.models.get(language, self.models[ANY]))

    @property
    def names(self) -> list[str]:
        return self.needs(self.models, must_identify=True)

    def needs(self, languages: Collection[str], *, must_identify: bool) -> list[str]:
        routes = (name for language in (*languages, ANY) for name in self.route(language))
        return list(dict.fromkeys([*routes, *(self.identifiers if must_identify else ())]))

    @property
    def alternating(self) -> set[str]:
        """The models that only some languages need. A worker holds one of them at a time."""
        return {names[0] for names in self.models.values()} - {*self.needs((), must_identify=True)}


def settings_for(name: str, settings: Settings) -> Settings:
    """A pinned model or its stand-in serves some of a job's languages, and has a Whisper as its second."""
    if name == settings.model and stand_in(name):
        settings = settings.model_copy(update={"model": AUTO})
    elif name not in PINS or name in (settings.model, settings.second_model):
        return settings
    return settings.model_copy(update={"language": "auto", "second_model": SMALL.name})


def _is_same(name: str, other: str) -> bool:
    return full_name(name).partition("@")[0] == full_name(other).partition("@")[0]
