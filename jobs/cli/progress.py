"""A progress bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from cluster.metrics import STATUS
from jobs.execution.tally import Tally

_BAR_INTERVAL_S = 0.5
_LOG_INTERVAL_S = 30.0
_FULLEST_BAR = 0.95


def time_span(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 60 else f"{seconds:.0f} s"


def describe(tally: Tally, working_s: float) -> str:
    if not tally.planned:
        return "listing"
    counts = f"{tally.statuses.total():,}/{tally.planned:,} recordings"
    done_s, left_s = tally.transcribed_s, tally.left_s()
    if STATUS.awaited:
        return f"{counts}, waiting for {STATUS.awaited}"
    if not (done_s and working_s):
        return f"{counts}, starting"
    speed = done_s / working_s
    if not left_s:
        return f"{counts}, {time_span(done_s)}, {speed:.0f}x"
    return (
        f"{counts}, {time_span(done_s)} of about {time_span(done_s + left_s)}, "
        f"{speed:.0f}x, {time_span(max(1, left_s / speed))} left"
    )


def share_done(tally: Tally) -> float:
    """It is 1 only when no recording is left."""
    if not tally.pending:
        return float(tally.planned > 0)
    done_s, left_s = tally.transcribed_s, tally.left_s()
    return min(_FULLEST_BAR, done_s / (done_s + left_s)) if left_s else _FULLEST_BAR


@contextmanager
def showing_progress(tally: Tally) -> Iterator[None]:
    stopped = threading.Event()

    def follow(show: Callable[[str], None], interval_s: float) -> None:
        last_idle = shown = time.monotonic()
        while not stopped.wait(_BAR_INTERVAL_S):
            now = time.monotonic()
            last_idle = last_idle if tally.transcribed_s else now
            if now - shown >= interval_s:
                shown = now
                show(describe(tally, now - last_idle))

    with ExitStack() as stack:
        if sys.stderr.isatty():
            arguments = stack.enter_context(_bar(tally)), 0.0
        else:
            arguments = lambda line: print(line, file=sys.stderr), _LOG_INTERVAL_S
        thread = threading.Thread(target=follow, args=arguments, name="progress", daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(stopped.set)
        yield


@contextmanager
def _bar(tally: Tally) -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    console = Console(stderr=True, markup=False, highlight=False)
    with Progress(
        BarColumn(20), "{task.description}", console=console, transient=True, auto_refresh=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda line: bar.update(
            task,
            description=line,
            completed=share_done(tally),
            total=1 if tally.planned else None,
            refresh=True,
        )
