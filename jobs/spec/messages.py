"""Tells the user where a job is wrong, and what may have been meant."""

import difflib
import re
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel

from asr.settings import Settings

_LONGEST_NAME = 100


def explain(
    problem: Mapping[str, Any],
    kind: type[BaseModel],
    within: tuple[str, ...],
    origin: str | None,
    lines: list[str],
) -> str:
    """A pydantic error as a sentence. It never quotes the value, which may be a secret."""
    names = [name[:_LONGEST_NAME] for name in (*within, *problem["loc"]) if isinstance(name, str)] or [
        "the job"
    ]
    key = ".".join(names)
    assignment = re.compile(rf"[\s\[]*([\w-]+\.)*\"?{re.escape(names[-1])}\"?\s*[=\]]")
    line = next((number for number, text in enumerate(lines, 1) if assignment.match(text)), None)
    place = f"{origin}, line {line}: " if line else f"{origin}: " if origin else ""
    if problem["type"] == "extra_forbidden":
        return f"{place}there is no key `{key}`. The nearest is `{_nearest_key(key, kind)}`."
    if problem["type"] == "missing":
        return f"{place}`{key}` is missing."
    return f"{place}`{key}`: {problem['msg'].removeprefix('Value error, ')}."


def _nearest_key(wrong: str, kind: type[BaseModel]) -> str:
    def likeness(key: str) -> float:
        pairs = ((wrong, key), (wrong.rpartition(".")[2], key.rpartition(".")[2]))
        return sum(difflib.SequenceMatcher(None, typed.lower(), known).ratio() for typed, known in pairs)

    return max((*_keys(kind), *_keys(Settings, "redo.settings.")), key=likeness)


def _keys(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from _keys(kind, f"{prefix}{name}.")
