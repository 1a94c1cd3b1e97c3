"""The changes to DEST that need no worker. Each kind has commits of its own."""

import logging
from collections.abc import Iterable
from datetime import UTC, datetime

from jobs.execution import metrics
from jobs.execution.tally import Tally
from jobs.planning.scratch import batches
from jobs.planning.task import Task
from jobs.results.changes import PUT, RELABEL, REMOVE, Changes
from jobs.results.rows import build_tables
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


def record_refusals(writer: Writer, refusals: Iterable[tuple[Task, str]], recipe: str, tally: Tally) -> None:
    """Fails each task with its problem, for this run only. A transcript that it has stays."""
    shared = {"status": FAILED, "retryable": True, "recipe": recipe, "job_id": tally.job_id}
    for batch in batches(refusals):
        for task, problem in batch[: max(0, _LOGGED_REFUSALS - tally.statuses[FAILED])]:
            log.warning("Failed: %s: %s", task.uri, problem)
        stored = [(task, problem) for task, problem in batch if not task.has_transcript]
        rows = ((shared | _columns(task) | {"error": problem}, None) for task, problem in stored)
        if index := [{"uri": task.uri, "part": task.part, "action": PUT} for task, _ in stored]:
            writer.add(Changes.of(index, build_tables(rows)))
        tally.planned += len(batch)
        tally.statuses[FAILED] += len(batch)
        tally.kept_transcripts += len(batch) - len(stored)
        metrics.RECORDINGS.labels(FAILED).inc(len(batch))
    writer.flush()


def _columns(task: Task) -> dict[str, object]:
    return {
        "uri": task.uri,
        "requested_language": task.language,
        "metadata": task.metadata,
        "size_bytes": task.size,
        "source_version": task.version,
        "file_version": task.version,
        "processed_at": datetime.now(UTC),
    }


def _write(writer: Writer, index: Iterable[dict[str, object]]) -> int:
    count = 0
    for rows in batches(index):
        writer.add(Changes.of(rows))
        count += len(rows)
    writer.flush()
    return count
