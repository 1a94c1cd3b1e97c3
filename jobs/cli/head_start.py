"""A brief job's workers do their imports while the driver reads its arguments, does its own, and plans."""

import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

# Most of what a worker with the default recogniser imports.
WORKER_MODULES = (
    *("jobs.execution.worker", "asr.pipeline.recordings", "asr.audio.ffmpeg", "numba.cpython.hashing"),
    *("asr.whisper.recogniser", "asr.whisper.native.engine", "asr.frames.granite.recogniser"),
    *("asr.frames.granite.network", "huggingface_hub._snapshot_download", "psutil", "threadpoolctl"),
)
_WITHOUT_WORKERS = {"--dry-run", "--address", "--help", "-h"}


def head_start(arguments: Sequence[str]) -> AbstractContextManager[None]:
    """It is a guess: a job that turns out to need Ray ends those imports."""
    is_job = {"transcribe", "align"}.intersection(arguments[:2]) and _WITHOUT_WORKERS.isdisjoint(arguments)
    if not is_job or "jobs.execution.run" in sys.modules:
        return nullcontext()
    from cluster.process_fleet import is_possible, standing_by

    is_local = is_possible(os.environ.get("RAY_ADDRESS"), "cpu")
    return standing_by(WORKER_MODULES) if is_local else nullcontext()
