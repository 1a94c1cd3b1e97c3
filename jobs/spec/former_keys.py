"""Keys that job files and schedules of earlier releases hold."""

from collections.abc import Mapping
from typing import Any

from asr.settings.former_keys import with_current_keys
from jobs.spec.job import overlaid


def with_current_redo(values: Mapping[str, Any]) -> Mapping[str, Any]:
    """A redo keeps the language model that it had, where that is not the one that it would now inherit."""
    redo = values.get("redo")
    if not isinstance(redo, dict) or not isinstance(changes := redo.get("settings"), dict):
        return values
    lm = with_current_keys(overlaid(values, changes)).get("lm")
    if lm == with_current_keys(values).get("lm"):
        return values
    return overlaid(values, {"redo": {"settings": {"lm": lm}}})
