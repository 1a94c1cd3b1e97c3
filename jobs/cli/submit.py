"""`rehear submit`, and the commands that follow a submitted job."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import takes_job
from jobs.cli.output import RowFormat, print_rows
from jobs.execution.exit_status import STOPPED_WAITING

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
        typer.Option(
            "--wait", "--check", help="Follow the job, even if it runs already, and exit with its status."
        ),
    ] = False,
) -> None:
    """Start a job on a Ray cluster, and print its id."""
    from jobs.execution.notification import notifying

    with _leaving_on_sigterm() if wait else nullcontext():
        with notifying(spec, only_failure=True):  # Once it runs, the job speaks for itself.
            board = _board(spec.address)
            job_id = (wait and _attached(board, spec)) or board.submit(spec)
        print(job_id, flush=True)
        address = f" --address {spec.address}" if spec.address else ""
        if not wait:
            print(f"Follow it with: rehear logs {job_id} --follow{address}", file=sys.stderr)
            return
        print(f"Ctrl-C leaves the job running. To stop it: rehear cancel {job_id}{address}", file=sys.stderr)
        _pass_on(board.wait(job_id, partial(print, end="", file=sys.stderr, flush=True)))


def _attached(board: "JobBoard", spec: "JobSpec") -> str | None:
    """The id of this job if it runs already. Any other on its DEST would refuse it, and is waited for."""
    while not spec.dry_run and (under_way := board.under_way(spec)):
        job_id, is_same = under_way[0]
        if is_same:
            print(f"This job is already running as {job_id}. Attaching to it.", file=sys.stderr)
            return job_id
        print(f"Waiting for job {job_id}, which has other settings for the same DEST.", file=sys.stderr)
        board.wait(job_id)
    return None


@contextmanager
def _leaving_on_sigterm() -> Iterator[None]:
    """With a status of its own, so that a supervisor can tell it from a job that was cancelled."""
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(STOPPED_WAITING))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _pass_on(job: "JobRecord") -> None:
    if job.passed_status:
        is_killed = job.state == "failed" and job.exit_status in (-signal.SIGKILL, 128 + signal.SIGKILL)
        cause = " Its driver was killed, most likely for lack of memory on the head." if is_killed else ""
        print(f"Job {job.job_id} ended: {job.state}.{cause}", file=sys.stderr)
    raise typer.Exit(job.passed_status)


def jobs(address: Address = None, row_format: Format = "table") -> None:
    """List the submitted jobs."""
    from jobs.execution.detached import JobRecord

    print_rows(JobRecord._fields, _board(address).jobs(), row_format)


def status(
    job_id: JobId,
    address: Address = None,
    row_format: Format = "table",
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
