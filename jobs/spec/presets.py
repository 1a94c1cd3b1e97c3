"""Presets: one word for the models and the second pass's budget."""

from collections.abc import Mapping
from typing import Any, Literal

from asr.whisper.checkpoint import full_name

Preset = Literal["fast", "balanced", "accurate"]

_BASE, _SMALL = "openai/whisper-base", "openai/whisper-small"
PRESETS: dict[Preset, dict[str, Any]] = {
    "fast": {"model": _BASE, "second_pass_budget": 0.0},
    "balanced": {"model": _BASE, "second_model": _SMALL, "second_pass_budget": 1.0},
    "accurate": {"model": _SMALL, "second_pass_budget": 1.0},
}


def expanded(values: Mapping[str, Any]) -> dict[str, Any]:
    """A job's keys, and its preset's settings where they neither replace those nor defeat their purpose."""
    name = values.get("preset")
    settings = next((dict(own) for preset, own in PRESETS.items() if preset == name), {})
    if full_name(str(values.get("model", _BASE))) == settings.get("second_model"):
        del settings["second_model"]
    if values.get("second_model") or values.get("second_pass") in ("auto", "always"):
        settings.pop("second_pass_budget", None)
    return settings | dict(values)
