"""A job in this process, as a person or a log sees it. It imports all that is heavy."""

import logging
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from jobs.cli.output import SOME_FAILED, printable
from jobs.cli.progress import showing_progress, time_span
from jobs.execution.run import Job
from jobs.results.schema import FAILED, NO_SPEECH, OK
from jobs.spec import JobSpec

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _StderrHandler(logging.Handler):
    """Looks up stderr each time, since the progress bar replaces it to keep lines above itself."""

    def emit(self, record: logging.LogRecord) -> None:
        print(printable(self.format(record)), file=sys.stderr)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Log to stderr, and unwind on Ctrl-C or SIGTERM, which saves what is finished. A second one kills."""
    received = [signal.SIGINT.value]

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        for stop_signal in _STOP_SIGNALS:
            signal.signal(stop_signal, signal.SIG_DFL)
        raise KeyboardInterrupt

    for package in ("asr", "cluster", "jobs"):
        logging.getLogger(package).handlers = [_StderrHandler()]
        logging.getLogger(package).setLevel(logging.INFO)
    previous = {stop_signal: signal.signal(stop_signal, stop) for stop_signal in _STOP_SIGNALS}
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. What was finished is kept, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(128 + received[-1]) from None
    finally:
        for stop_signal, handler in previous.items():
            signal.signal(stop_signal, handler)


def run_job(spec: JobSpec, schedule: str = "manual") -> int:
    """Returns the exit status."""
    started = time.monotonic()
    job = Job(spec)
    with showing_progress(job.tally):
        job.run(schedule)
    print("\n".join(_summary(job, time.monotonic() - started)), file=sys.stderr)
    return exit_status(job)


def exit_status(job: Job) -> int:
    return SOME_FAILED if job.tally.statuses[FAILED] or not job.survey.is_complete else 0


def preview_job(spec: JobSpec) -> None:
    job = Job(spec)
    for action, reason, uri in job.preview():
        print(action, reason, printable(uri), sep="\t")
    audio = time_span(job.tally.planned_cost)
    lines = [f"Would transcribe {job.tally.planned:,} of {job.survey.listed:,} recordings, roughly {audio}."]
    print("\n".join(lines + findings(job)), file=sys.stderr)


def _summary(job: Job, elapsed_s: float) -> list[str]:
    tally, dest = job.tally, shlex.quote(job.spec.out)
    done, failed = tally.statuses[OK] + tally.statuses[NO_SPEECH], tally.statuses[FAILED]
    lines = ["Nothing to transcribe."]
    if tally.planned:
        lines = [
            f"Transcribed {done:,} recordings ({tally.statuses[NO_SPEECH]:,} without speech), "
            f"{failed:,} failed: {time_span(tally.audio_s)} of audio in {time_span(elapsed_s)}, "
            f"{tally.audio_s / elapsed_s:.1f} times real time."
        ]
    lines += findings(job)
    if failed > tally.kept_transcripts or job.survey.failed_before:
        lines.append(
            f"Failures: rehear query {dest} \"SELECT uri, error FROM recordings WHERE status = 'failed'\""
        )
    return [*lines, f'Next: rehear query {dest} "SELECT uri, confidence, text FROM recordings"']


def findings(job: Job) -> list[str]:
    tally, survey = job.tally, job.survey
    left = 0 if job.spec.dry_run else tally.planned - tally.statuses.total()
    counts = {
        "Already current": survey.current,
        "Sidecar files skipped": survey.sidecars,
        "Failed before and unchanged (--retry-failed tries them)": survey.failed_before,
        "Failed now, earlier transcript kept": tally.kept_transcripts,
        "Segments with a second pass": tally.second_pass_segments,
        "New metadata": survey.relabelled,
        "Pruned": survey.pruned,
        "Under the redo threshold": survey.redo_planned,
        "Left when the redo's time ran out": left,
    }
    return [f"{label}: {count:,}" for label, count in counts.items() if count]
