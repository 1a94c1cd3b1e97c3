"""A progress bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from jobs.execution.collector import Tally

_BAR_INTERVAL_S = 0.5
_LOG_INTERVAL_S = 30.0


def time_span(seconds: float) -> str:
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    return f"{seconds / 60:.1f} min" if seconds >= 60 else f"{seconds:.0f} s"


def describe(tally: Tally, working_s: float) -> str:
    if not tally.planned:
        return "listing"
    counts = f"{tally.statuses.total():,}/{tally.planned:,} recordings"
    if not (tally.heard_s and working_s):
        return f"{counts}, loading the model"
    expected_s, speed = tally.expected_audio_s(), tally.heard_s / working_s
    return (
        f"{counts}, {time_span(tally.heard_s)} of about {time_span(expected_s)}, "
        f"{speed:.0f}x, {time_span((expected_s - tally.heard_s) / speed)} left"
    )


@contextmanager
def showing_progress(tally: Tally) -> Iterator[None]:
    stopped = threading.Event()

    def follow(show: Callable[[str], None], interval_s: float) -> None:
        last_idle = shown = time.monotonic()
        while not stopped.wait(_BAR_INTERVAL_S):
            now = time.monotonic()
            last_idle = last_idle if tally.heard_s else now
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
            completed=tally.heard_s,
            total=tally.expected_audio_s() or None,
            refresh=True,
        )
