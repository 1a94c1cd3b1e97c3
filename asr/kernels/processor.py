"""Which integer dot product the processor that numba compiles for offers."""

import os
from functools import cache
from typing import Literal

from llvmlite import binding

InstructionSet = Literal["avx512vnni", "avxvnni", "avx2"]
_BEST_FIRST: tuple[InstructionSet, ...] = ("avx512vnni", "avxvnni", "avx2")


@cache
def instruction_set() -> InstructionSet | None:
    """None where the kernels cannot run. Follows NUMBA_CPU_FEATURES, so one machine can test each set."""
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and os.environ.get("NUMBA_CPU_NAME") != "generic":
        features = binding.get_host_cpu_features().flatten()
    enabled = (features or "").split(",")
    if "+f16c" not in enabled:
        return None
    return next((name for name in _BEST_FIRST if f"+{name}" in enabled), None)
