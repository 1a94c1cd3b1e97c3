"""Starts a one-machine Ray of any release, through its public interface alone.

Its API server asks cloud metadata addresses who hosts it, unless its home holds an autoscaler's
configuration. So Ray gets a home of its own, in a child process that ends when its input is closed.
"""

import json
import os
import site
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_HEAD = """
import json, os, sys
answer = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
import ray
print(ray.init("local", **json.loads(sys.argv[1])).address_info["gcs_address"], file=answer, flush=True)
sys.stdin.read()
"""
_NO_REPORTS = {
    "RAY_USAGE_STATS_REPORT_URL": "nowhere",  # Ray reports even that reporting is off.
    "RAY_PROMETHEUS_HOST": "DISABLED",
    "RAY_GRAFANA_HOST": "DISABLED",
}


@contextmanager
def plain_head(folder: Path, options: Mapping[str, Any]) -> Iterator[str]:
    """Runs `ray.init(**options)` meanwhile, and gives its address. Workers need their real HOME passed on."""
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    (folder / ".ray").symlink_to(os.path.expanduser("~/.ray"))  # For the token, if there is one.
    environment = os.environ | _NO_REPORTS | {"HOME": str(folder), "PYTHONUSERBASE": site.getuserbase()}
    with (
        open(folder / "head.log", "w+") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-c", _HEAD, json.dumps(options)],
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,  # Ctrl-C is for the driver, which first saves what is finished.
        ) as head,
    ):
        assert head.stdout is not None
        if not (address := head.stdout.readline().strip()):
            log.seek(0)
            raise OSError(f"Ray cannot start: {' '.join(log.read().splitlines()[-1:])}")
        yield address
