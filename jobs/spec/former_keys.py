"""Keys that job files and schedules of earlier releases hold."""

import os
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from asr.errors import InputError


def with_current_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """`hmm.lm` becomes `lm`. Other models ignored it, so they do not get it."""
    job = dict(values) | deepcopy({key: values[key] for key in ("hmm", "redo") if key in values})
    redo = _table(_table(job, "redo"), "settings")
    own, stated = _table(job, "hmm").pop("lm", None), job.get("lm")
    of_redo = _table(redo, "hmm").pop("lm", None) or own
    if own and _is_hmm(job.get("model")):
        if stated not in (None, own):
            raise InputError("lm and hmm.lm name two language models: give one of them")
        job["lm"] = own
    if of_redo:
        wanted = of_redo if _is_hmm(redo.get("model", job.get("model"))) else stated
        if wanted != job.get("lm"):
            redo.setdefault("lm", wanted)
    return job


def _table(values: dict[str, Any], key: str) -> dict[str, Any]:
    return values[key] if isinstance(values.get(key), dict) else {}


def _is_hmm(model: Any) -> bool:
    """The folder may lie on other machines."""
    is_path = isinstance(model, str) and (os.path.isabs(model) or os.path.isdir(model))
    return is_path and not os.path.exists(os.path.join(model, "config.json"))
