"""Speech: streams and arrays in, typed records out. Knows nothing of Ray, S3 or jobs."""

import os
from importlib import import_module

from asr.support.import_hook import after_import

# Both libraries read these once, when they are imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")

# Not through numba's variable for this, which would break child processes that cannot import this package.
after_import("numba", lambda: import_module("asr.support.kernel_cache"))
