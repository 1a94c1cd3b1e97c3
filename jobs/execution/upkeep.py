"""The changes to DEST that need no worker. Each kind has commits of its own."""

import logging
from collections.abc import Iterable

from jobs.execution import metrics
from jobs.execution.outcomes import Failure, Outcome, Stamp, as_changes
from jobs.execution.tally import Tally
from jobs.planning.scratch import batches
from jobs.planning.task import Task
from jobs.results.changes import RELABEL, REMOVE, Changes
from jobs.results.schema import FAILED
from jobs.results.writer import Writer

log = logging.getLogger(__name__)

_LOGGED_REFUSALS = 20


def remove(writer: Writer, recordings: Iterable[tuple[str, int]]) -> int:
    """Takes uris and their parts. Returns their number."""
    return _write(writer, ({"uri": uri, "part": part, "action": REMOVE} for uri, part in recordings))


def relabel(writer: Writer, recordings: Iterable[tuple[str, int, str]]) -> int:
    """Takes uris, their parts and their new metadata. Returns their number."""
    index = (
        {"uri": uri, "part": part, "action": RELABEL, "metadata": text} for uri, part, text in recordings
    )
    return _write(writer, index)


def record_refusals(writer: Writer, refusals: Iterable[tuple[Task, str]], stamp: Stamp, tally: Tally) -> None:
    """Fails each task with its problem, for this run only. A transcript that it has stays."""
    for batch in batches(refusals):
        for task, problem in batch[: max(0, _LOGGED_REFUSALS - tally.statuses[FAILED])]:
            log.warning("Failed: %s: %s", task.uri, problem)
        changes = as_changes(
            (Outcome(task, None, Failure(why, retryable=True)) for task, why in batch), stamp
        )
        if len(changes.index):
            writer.add(changes)
        tally.planned += len(batch)
        tally.statuses[FAILED] += len(batch)
        tally.kept_transcripts += len(batch) - len(changes.index)
        metrics.RECORDINGS.labels(FAILED).inc(len(batch))
    writer.flush()


def _write(writer: Writer, index: Iterable[dict[str, object]]) -> int:
    count = 0
    for rows in batches(index):
        writer.add(Changes.of(rows))
        count += len(rows)
    writer.flush()
    return count
