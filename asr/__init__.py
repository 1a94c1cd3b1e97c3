"""Speech: streams and arrays in, typed records out. Knows nothing of Ray, S3 or jobs."""

import os

# Both libraries read these once, when they are imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
