"""`rehear download`."""

from typing import Any

from jobs.cli.options import spec_from_flags, takes_job_flags


@takes_job_flags("language", "model", "preset", "second_model", "speakers", "speaker_model", "job")
def download(flags: dict[str, Any]) -> None:
    """Fetch the models that a job may need, for offline use. Without --language, those of all languages."""
    from asr.pipeline.registry import fetch_all
    from jobs.spec import JobSpec

    spec = spec_from_flags(flags | {"sources": ["."], "out": "."}, JobSpec)
    names = [name for settings in (spec.settings(), spec.redo_settings()) for name in fetch_all(settings)]
    print(*dict.fromkeys(names), sep="\n")
