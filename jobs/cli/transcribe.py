"""`rehear transcribe` and `rehear align`."""

from typing import TYPE_CHECKING

import typer

from jobs.cli.options import takes_alignment, takes_job

if TYPE_CHECKING:
    from jobs.spec import JobSpec


@takes_job
def transcribe(spec: "JobSpec") -> None:
    """Transcribe what is new or changed in SOURCE, and wait. Run it again to resume."""
    _run(spec)


@takes_alignment
def align(spec: "JobSpec") -> None:
    """Give times and confidences to the transcripts that a manifest names. Run it again to resume.

    SOURCE is a manifest with `path`, and `text` or a `transcript_file` in TXT, DOCX, SRT or VTT.
    The audio is heard in one pass, unless --preset is given.
    """
    _run(spec)


def _run(spec: "JobSpec") -> None:
    from jobs.cli.foreground import preview_job, run_job, stopping_on_signals
    from jobs.execution.run import Job

    with stopping_on_signals():
        if spec.dry_run:
            preview_job(Job(spec))
            return
        status = run_job(spec)
    raise typer.Exit(status)
