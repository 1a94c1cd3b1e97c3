"""Makes a checked job from a job file and flags."""

import os
import tomllib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from asr.errors import InputError
from asr.support.textfile import read_lines
from jobs.spec.job import JOB_VERSION, JobSpec, overlaid
from jobs.spec.messages import explain
from jobs.spec.paths import anchored


class SpecError(InputError):
    """A job has a wrong key or value."""


def load_spec(job_file: str | None, flags: Mapping[str, Any], kind: type[JobSpec] = JobSpec) -> JobSpec:
    """Flags win over the file. Relative paths start at the file's folder, or for flags the current one."""
    values: dict[str, Any] = {}
    lines: list[str] = []
    if job_file is not None:
        lines = read_lines(job_file)
        try:
            values = tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{job_file} is not valid TOML: {error}") from error
        values = anchored(values, os.path.dirname(os.path.abspath(job_file)))
    return build_spec(overlaid(values, anchored(flags, os.getcwd())), job_file, lines, kind)


def build_spec(
    values: Mapping[str, Any],
    origin: str | None,
    lines: list[str] | None = None,
    kind: type[JobSpec] = JobSpec,
) -> JobSpec:
    """`origin` and its `lines` are only for messages."""
    version = values.get("version", JOB_VERSION)
    if isinstance(version, int) and version > JOB_VERSION:
        raise InputError(f"{origin} has version {version}, and this Rehear knows {JOB_VERSION}: upgrade it")
    within: tuple[str, ...] = ()
    try:
        spec = kind(**values)
        within = ("redo", "settings")
        redo_settings = spec.redo_settings()
    except ValidationError as error:
        # A wrong key comes first: it is often why another is missing.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise SpecError("\n".join(explain(p, kind, within, origin, lines or []) for p in problems)) from None
    if spec.redo and redo_settings == spec.settings():
        raise SpecError("a redo needs stronger settings than the job's own: see --redo-model")
    if spec.export_to and not spec.export:
        raise SpecError("--export-to needs the formats: add --export, such as --export srt")
    if "slf" in spec.export and not spec.lattices:
        raise SpecError("slf files are made from lattices: add --lattices")
    return spec
