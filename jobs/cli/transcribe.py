"""`rehear transcribe`."""

from typing import TYPE_CHECKING

import typer

from jobs.cli.options import takes_job

if TYPE_CHECKING:
    from jobs.spec import JobSpec


@takes_job
def transcribe(spec: "JobSpec") -> None:
    """Transcribe what is new or changed in SOURCE, and wait. Run it again to resume."""
    from jobs.cli.foreground import preview_job, run_job, stopping_on_signals
    from jobs.execution.run import Job

    with stopping_on_signals():
        if spec.dry_run:
            preview_job(Job(spec))
            return
        status = run_job(spec)
    raise typer.Exit(status)
