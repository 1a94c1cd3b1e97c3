"""`rehear submit`, and the commands that follow a submitted job."""

import sys
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import takes_job
from jobs.cli.output import RowFormat, print_rows

if TYPE_CHECKING:
    from jobs.execution.detached import JobBoard, JobRecord
    from jobs.spec import JobSpec

Address = Annotated[
    str | None,
    typer.Option(
        help="The dashboard's URL or the head's HOST:PORT. [default: RAY_ADDRESS, else this machine's]"
    ),
]
JobId = Annotated[str, typer.Argument(metavar="JOB_ID")]
Format = Annotated[RowFormat, typer.Option("--format")]
Check = Annotated[
    bool, typer.Option("--check", help="Exit with the job's own status, or 0 if it has not ended.")
]


def _board(address: str | None) -> "JobBoard":
    from jobs.execution.detached import JobBoard

    return JobBoard(address)


@takes_job
def submit(
    spec: "JobSpec",
    wait: Annotated[
        bool,
        typer.Option("--wait", "--check", help="Show the log until the job ends, and exit with its status."),
    ] = False,
) -> None:
    """Start a job on a Ray cluster, and print its id."""
    from jobs.execution.notification import notifying

    with notifying(spec, only_failure=True):  # Once it runs, the job speaks for itself.
        board = _board(spec.address)
        job_id = board.submit(spec)
    print(job_id, flush=True)
    address = f" --address {spec.address}" if spec.address else ""
    if not wait:
        print(f"Follow it with: rehear logs {job_id} --follow{address}", file=sys.stderr)
        return
    print(f"Ctrl-C leaves the job running. To stop it: rehear cancel {job_id}{address}", file=sys.stderr)
    _pass_on(board.wait(job_id, partial(print, end="", file=sys.stderr, flush=True)))


def _pass_on(job: "JobRecord") -> None:
    if job.passed_status:
        print(f"Job {job.job_id} ended: {job.state}.", file=sys.stderr)
    raise typer.Exit(job.passed_status)


def jobs(address: Address = None, row_format: Format = RowFormat.TABLE) -> None:
    """List the submitted jobs."""
    from jobs.execution.detached import JobRecord

    print_rows(JobRecord._fields, _board(address).jobs(), row_format)


def status(
    job_id: JobId,
    address: Address = None,
    row_format: Format = RowFormat.TABLE,
    check: Check = False,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for its end, and exit with its status.")] = False,
) -> None:
    """Show a submitted job's state."""
    board = _board(address)
    job = board.wait(job_id) if wait else board.job(job_id)
    print_rows(job._fields, [job], row_format)
    if check or wait:
        _pass_on(job)


def logs(
    job_id: JobId,
    address: Address = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job ends.")] = False,
    check: Check = False,
) -> None:
    """Print a submitted job's log."""
    board, show = _board(address), partial(print, end="", flush=True)
    if follow:
        job = board.wait(job_id, show)
    else:
        job = board.job(job_id)
        show(board.log(job_id))
    if check:
        _pass_on(job)


def cancel(job_id: JobId, address: Address = None) -> None:
    """Stop a submitted job. What it has finished is kept."""
    board = _board(address)
    job = board.job(job_id)
    if job.has_ended:
        print(f"Job {job_id} had already ended: {job.state}.", file=sys.stderr)
    else:
        board.cancel(job_id)
        print(f"Job {job_id} is stopping. Submit it again to resume.", file=sys.stderr)
