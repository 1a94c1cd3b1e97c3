"""`rehear submit`, and the commands that follow a submitted job."""

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from jobs.cli.options import takes_job
from jobs.cli.output import RowFormat, print_rows

if TYPE_CHECKING:
    from jobs.execution.detached import JobBoard
    from jobs.spec import JobSpec

_FOLLOW_INTERVAL_S = 2.0

Address = Annotated[
    str | None,
    typer.Option(
        help="The dashboard's URL or the head's HOST:PORT. [default: RAY_ADDRESS, else this machine's]"
    ),
]
JobId = Annotated[str, typer.Argument(metavar="JOB_ID")]
Format = Annotated[RowFormat, typer.Option("--format")]


def _board(address: str | None) -> "JobBoard":
    from jobs.execution.detached import JobBoard

    return JobBoard(address)


@takes_job
def submit(spec: "JobSpec") -> None:
    """Start a job on a Ray cluster, print its id and return."""
    job_id = _board(spec.address).submit(spec)
    print(job_id)
    address = f" --address {spec.address}" if spec.address else ""
    print(f"Follow it with: rehear logs {job_id} --follow{address}", file=sys.stderr)


def jobs(address: Address = None, row_format: Format = RowFormat.TABLE) -> None:
    """List the submitted jobs."""
    from jobs.execution.detached import JobRecord

    print_rows(JobRecord._fields, _board(address).jobs(), row_format)


def status(job_id: JobId, address: Address = None, row_format: Format = RowFormat.TABLE) -> None:
    """Show a submitted job's state."""
    job = _board(address).job(job_id)
    print_rows(job._fields, [job], row_format)


def logs(
    job_id: JobId,
    address: Address = None,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until the job ends.")] = False,
) -> None:
    """Print a submitted job's log."""
    board, printed = _board(address), 0
    while True:
        has_ended = board.job(job_id).has_ended
        text = board.log(job_id)
        print(text[printed:], end="", flush=True)
        printed = len(text)
        if has_ended or not follow:
            return
        time.sleep(_FOLLOW_INTERVAL_S)


def cancel(job_id: JobId, address: Address = None) -> None:
    """Stop a submitted job. What it has finished is kept."""
    board = _board(address)
    job = board.job(job_id)
    if job.has_ended:
        print(f"Job {job_id} had already ended: {job.state}.", file=sys.stderr)
    else:
        board.cancel(job_id)
        print(f"Job {job_id} is stopping. Submit it again to resume.", file=sys.stderr)
