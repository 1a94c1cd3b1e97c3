"""Running a command from its start to its end, and watching the memory of all its processes."""

import os
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import psutil

_SAMPLE_S = 0.5
_GROWTH = 1.01
_ONE_THREAD_OFFLINE = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "RAY_USAGE_STATS_ENABLED": "0",
}


class Usage(NamedTuple):
    wall_s: float
    total_bytes: int
    """The peak over all processes together, with shared pages counted once (PSS)."""
    largest_bytes: int
    """The peak of the largest process (RSS)."""
    output: str


def measure(command: Sequence[object]) -> Usage:
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
    start, total, largest, sampled = time.perf_counter(), 0, 0, 0
    with psutil.Popen(
        list(map(str, command)), env=environment | _ONE_THREAD_OFFLINE, stdout=subprocess.PIPE, text=True
    ) as process:
        while True:
            with suppress(subprocess.TimeoutExpired):
                output, _ = process.communicate(timeout=_SAMPLE_S)
                break
            with suppress(psutil.Error):
                family = process, *process.children(recursive=True)
                resident = [each.memory_info().rss for each in family]
                largest = max(largest, *resident)
                # Reading shared pages takes 10 ms a gigabyte from the cores that are being timed.
                if sum(resident) > _GROWTH * sampled:
                    total = max(total, sum(each.memory_full_info().pss for each in family))
                    sampled = sum(resident)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command[:6]))} ... ended with status {process.returncode}")
    return Usage(time.perf_counter() - start, total, largest, output)
