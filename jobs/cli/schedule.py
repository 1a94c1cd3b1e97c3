"""`rehear schedule`."""

import sys
import time
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from asr.errors import InputError
from jobs.cli.options import duration_s, takes_job
from jobs.cli.output import RowFormat, print_rows, printable

if TYPE_CHECKING:
    from jobs.schedules.book import Schedule
    from jobs.spec import JobSpec

_CHECK_INTERVAL_S = 15.0
_TIMES_SHOWN = 3

schedule = typer.Typer(help="Run jobs at set times.", no_args_is_help=True, rich_markup_mode=None)

Name = Annotated[str, typer.Argument(metavar="NAME")]
StoreOption = Annotated[
    str | None,
    typer.Option(
        envvar="REHEAR_SCHEDULES",
        help="The folder or S3 prefix that holds the schedules. [default: ~/.local/state/rehear/schedules]",
    ),
]


@schedule.command()
@takes_job
def add(
    spec: "JobSpec",
    name: Name,
    cron: Annotated[str, typer.Option(help="When to run, such as '0 2 * * *'.")],
    timezone: Annotated[str, typer.Option(help="The zone of those times, such as Europe/Paris.")] = "UTC",
    replace: Annotated[bool, typer.Option("--replace", help="Change a schedule of this name.")] = False,
    check: Annotated[bool, typer.Option(help="Look for the job's sources, model and folders now.")] = True,
    store: StoreOption = None,
) -> None:
    """Store a job and its times. `rehear schedule run` runs it."""
    from jobs.schedules.book import Schedule, ScheduleBook

    if spec.dry_run:
        raise typer.BadParameter(
            "a schedule cannot be a dry run: try the job with `rehear transcribe --dry-run`"
        )
    book = ScheduleBook(store)
    job = spec.stated() | {"model": spec.model}  # It stays, even if a release changes the default.
    added = Schedule(name=name, cron=cron, timezone=timezone, added=datetime.now(UTC), job=job)
    book.check_addable(added, replace=replace)
    warnings = [added.cron_warning(), *(_job_warnings(spec) if check else ())]
    book.add(added, replace=replace)
    _show_times(added, book.history(name).due(added, added.added))
    for warning in filter(None, warnings):
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _job_warnings(spec: "JobSpec") -> list[str]:
    from jobs.schedules.preflight import check_job

    try:
        return check_job(spec)
    except (InputError, OSError) as error:
        raise InputError(
            f"{error}\nThe schedule was not stored. --no-check stores it all the same."
        ) from error


def _show_times(added: "Schedule", due: datetime) -> None:
    print(f"Schedule {added.name} is next due, if `rehear schedule run` is running:", file=sys.stderr)
    for _ in range(_TIMES_SHOWN):
        missed = " (missed, so at once)" if due <= added.added else ""
        print(f"  {added.on_its_clock(due)} {added.timezone}{missed}", file=sys.stderr)
        due = added.next_after(max(due, added.added))


@schedule.command("list")
def list_schedules(
    store: StoreOption = None, row_format: Annotated[RowFormat, typer.Option("--format")] = "table"
) -> None:
    """Show the schedules, with their next and last runs."""
    from jobs.schedules.book import ScheduleBook

    book = ScheduleBook(store)
    entries = [(book.schedule(name), book.history(name)) for name in book.names()]
    rows = (
        (
            each.name,
            each.cron,
            each.timezone,
            each.on_its_clock(past.due(each, datetime.now(UTC))),
            each.on_its_clock(past.last_success),
            past.last_exit_status,
            each.job["out"],
        )
        for each, past in entries
    )
    print_rows(
        ("name", "cron", "timezone", "due", "last_success", "last_exit_status", "out"), rows, row_format
    )


@schedule.command()
def remove(name: Name, store: StoreOption = None) -> None:
    """Forget a schedule. Its results stay."""
    from jobs.schedules.book import ScheduleBook

    ScheduleBook(store).remove(name)


@schedule.command()
def run(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Run what is due, then exit.")] = False,
    now: Annotated[bool, typer.Option("--now", help="Run even what is not due, then exit.")] = False,
    store: StoreOption = None,
    metrics_port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve Prometheus metrics.")
    ] = None,
    metrics_host: Annotated[str, typer.Option(metavar="HOST", help="The address for them.")] = "127.0.0.1",
    metrics_linger: Annotated[
        float,
        typer.Option(
            parser=duration_s,
            metavar="TIME",
            show_default=False,
            help="The longest wait for a last scrape. [default: 20s]",
        ),
    ] = 20.0,
) -> None:
    """Run each schedule when it is due. However many times were missed, it runs once."""
    from cluster.metrics import serve_metrics
    from jobs.cli.foreground import run_job, stopping_on_signals
    from jobs.schedules.book import ScheduleBook
    from jobs.schedules.runner import Runner

    def run_scheduled(spec: "JobSpec", name: str) -> int:
        return run_job(spec.model_copy(update={"metrics_port": None}) if metrics_port else spec, name)

    runner = Runner(ScheduleBook(store), run_scheduled)
    with stopping_on_signals(), serve_metrics(metrics_port, metrics_host, metrics_linger):
        if once or now:
            raise typer.Exit(runner.run_due(names or (), force=now))
        while True:
            runner.run_due(names or ())
            time.sleep(_CHECK_INTERVAL_S)
