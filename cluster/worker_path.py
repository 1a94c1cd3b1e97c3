"""Keeps the current folder off the workers' import path, where a `jobs.py` or `numpy.py` would be run."""

import os
import sys
from typing import Any

from ray.job_config import JobConfig


class DriverPathsOnly(JobConfig):
    """Ray has workers search the driver's current folder first. Here they do only if the driver does too."""

    def _serialize(self) -> Any:
        searched = set(map(os.path.realpath, sys.path))
        offered: list[str] = getattr(self, "_py_driver_sys_path", [])
        offered[:] = [path for path in offered if os.path.realpath(path) in searched]
        return super()._serialize()
