"""A job: all that the flags or a job file say."""

import difflib
import os
import re
import secrets
import tomllib
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from asr.errors import InputError
from asr.keywords.term_files import read_terms
from asr.settings import Settings
from asr.support.textfile import read_lines
from jobs.storage import canonical, is_address

JOB_VERSION = 1
JOB_ID_VARIABLE = "REHEAR_JOB_ID"

_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600}
# How the keys of settings that may name a file end. No other is taken for a path, even if one exists.
_PATH_SETTINGS = ("model", "calibration", "lm")


class SpecError(InputError):
    """A job has a wrong key or value."""


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = value.lower().replace(" ", "")
    pieces = re.findall(r"(\d+(?:\.\d+)?)([smh]|$)", text)
    if not pieces or "".join(map("".join, pieces)) != text:
        raise ValueError("give a time such as 90s, 45m or 1h30m")
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in pieces)


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0, allow_inf_nan=False)]


class Redo(BaseModel):
    """`settings` are what differs from the job's own."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    below: float = Field(gt=0, le=1)
    budget: Duration | None = None
    settings: dict[str, Any] = {"second_pass": "always"}


class JobSpec(Settings):
    """It extends the settings, so that each of them is a key of a job file without further work."""

    version: int = JOB_VERSION
    sources: tuple[str, ...] = Field(min_length=1)
    out: str
    address: str | None = None
    workers: int | None = Field(default=None, ge=1, le=100_000)
    device: Literal["auto", "cpu", "cuda"] = "auto"
    dry_run: bool = False
    prune: bool = False
    prune_limit: float = Field(default=1.0, ge=0, le=1)
    outdated: Literal["redo", "keep"] = "redo"
    retry_failed: bool = False
    redo: Redo | None = None
    stall_timeout: Annotated[Duration, Field(gt=0)] = 900.0
    metrics_port: int | None = Field(default=None, ge=1, le=65535)
    metrics_host: str = "127.0.0.1"
    metrics_linger: Duration = 20.0

    @field_validator("address")
    @classmethod
    def _without_password(cls, address: str | None) -> str | None:
        if address and "@" in address:
            raise ValueError("it must hold no credentials; Ray reads its token from RAY_AUTH_TOKEN")
        return address

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})

    def redo_settings(self) -> Settings:
        changes = self.redo.settings if self.redo else {}
        return Settings(**_overlaid(self.settings().model_dump(exclude_defaults=True), changes))

    def stated(self) -> dict[str, Any]:
        """What the user said, as JSON values from which `build_spec` makes the same job."""
        return self.model_dump(mode="json", exclude_unset=True) | {"version": JOB_VERSION}


def new_job_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"


def load_spec(job_file: str | None, flags: Mapping[str, Any]) -> JobSpec:
    """Flags win over the file. Relative paths start at the file's folder, or for flags the current one."""
    values: dict[str, Any] = {}
    lines: list[str] = []
    if job_file is not None:
        lines = read_lines(job_file)
        try:
            values = tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{job_file} is not valid TOML: {error}") from error
        values = _anchored(values, os.path.dirname(os.path.abspath(job_file)))
    return build_spec(_overlaid(values, _anchored(flags, os.getcwd())), job_file, lines)


def build_spec(values: Mapping[str, Any], origin: str | None, lines: list[str] | None = None) -> JobSpec:
    """`origin` and its `lines` are only for messages."""
    version = values.get("version", JOB_VERSION)
    if isinstance(version, int) and version > JOB_VERSION:
        raise InputError(f"{origin} has version {version}, and this Rehear knows {JOB_VERSION}: upgrade it")
    within: tuple[str, ...] = ()
    try:
        spec = JobSpec(**values)
        within = ("redo", "settings")
        redo_settings = spec.redo_settings()
    except ValidationError as error:
        # A wrong key comes first: it is often why another is missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise SpecError("\n".join(_explain(p, within, origin, lines or []) for p in problems)) from None
    if spec.redo and redo_settings == spec.settings():
        raise SpecError("a redo needs stronger settings than the job's own: see --redo-model")
    return spec


def _overlaid(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = _overlaid(result[key], value) if both_tables else value
    return result


def _anchored(values: Mapping[str, Any], folder: str) -> dict[str, Any]:
    return {key: _anchored_value(key, value, folder) for key, value in values.items()}


def _anchored_value(key: str, value: Any, folder: str) -> Any:
    if isinstance(value, dict):
        return _anchored(value, folder)
    if key == "sources" and isinstance(value, str | list):
        sources = [value] if isinstance(value, str) else value
        return [_anchored_value("out", source, folder) for source in sources]
    if not isinstance(value, str):
        return value
    path = value if is_address(value) or not value else os.path.join(folder, os.path.expanduser(value))
    if key == "out":
        return canonical(path)
    if key == "vocabulary":
        return list(dict.fromkeys(read_terms(path)))
    return os.path.abspath(path) if key.endswith(_PATH_SETTINGS) and os.path.exists(path) else value


def _explain(
    problem: Mapping[str, Any], within: tuple[str, ...], origin: str | None, lines: list[str]
) -> str:
    """The value is never quoted: it may be a secret under a wrong key."""
    names = [name for name in (*within, *problem["loc"]) if isinstance(name, str)] or ["the job"]
    key = ".".join(names)
    assignment = re.compile(rf"[\s\[]*([\w-]+\.)*\"?{re.escape(names[-1])}\"?\s*[=\]]")
    line = next((number for number, text in enumerate(lines, 1) if assignment.match(text)), None)
    place = f"{origin}, line {line}: " if line else f"{origin}: " if origin else ""
    if problem["type"] == "extra_forbidden":
        return f"{place}there is no key `{key}`. The nearest is `{_nearest_key(key)}`."
    if problem["type"] == "missing":
        return f"{place}`{key}` is missing."
    return f"{place}`{key}`: {problem['msg'].removeprefix('Value error, ')}."


def _nearest_key(wrong: str) -> str:
    def likeness(key: str) -> float:
        pairs = ((wrong, key), (wrong.rpartition(".")[2], key.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, typed.lower(), known).ratio() for typed, known in pairs)

    return max((*_keys(JobSpec), *_keys(Settings, "redo.settings.")), key=likeness)


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, f"{prefix}{name}.")
