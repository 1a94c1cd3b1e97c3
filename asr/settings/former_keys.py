"""`hmm.lm`, which releases up to 0.2 stored, is read as `lm`."""

import os
from collections.abc import Mapping
from typing import Any

from asr.errors import InputError


def with_current_keys(values: Mapping[str, Any]) -> dict[str, Any]:
    """Models other than HMMs ignored it, so they do not get it."""
    current = dict(values)
    if isinstance(current.get("hmm"), dict):
        current["hmm"] = hmm = dict(current["hmm"])
        if (lm := hmm.pop("lm", None)) and _is_hmm(current.get("model")):
            if current.get("lm") not in (None, lm):
                raise InputError("lm and hmm.lm name two language models: give one of them")
            current["lm"] = lm
    return current


def _is_hmm(model: Any) -> bool:
    """The folder may lie on other machines."""
    is_path = isinstance(model, str) and (os.path.isabs(model) or os.path.isdir(model))
    return is_path and not os.path.exists(os.path.join(model, "config.json"))
