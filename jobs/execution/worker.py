"""Transcribes shards inside an actor, and packs the outcomes as rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

from asr.errors import InputError
from asr.records import Recording, Transcript
from asr.settings import Settings
from cluster.sizing import ActorShape
from jobs.execution.fetching import Prefetcher
from jobs.planning.task import Task
from jobs.results.changes import PUT, Changes
from jobs.results.no_pandas import keep_arrow_from_importing_pandas
from jobs.results.rows import build_tables
from jobs.results.schema import FAILED
from jobs.storage import store_for
from jobs.storage.store import StoredFile


class Stamp(NamedTuple):
    """What all rows of one round of a job share. `base_recipe` is the recipe that a redo improves on."""

    job_id: str
    recipe: str
    base_recipe: str | None = None


class Failure(NamedTuple):
    error: str
    retryable: bool


CHANGED_WHILE_READ = Failure("it changed while it was being read", retryable=True)


class Outcome(NamedTuple):
    """`source` is the version that was read, if it could be opened."""

    task: Task
    source: StoredFile | None
    result: Transcript | Failure


class Batch(NamedTuple):
    """Rows come ready to write, since one driver cannot build those of a large pool. It merges the shares."""

    changes: bytes
    failures: list[Outcome]
    shares: list[Outcome]
    stage_seconds: dict[str, float]


class TranscriptionWorker:
    def __init__(self, transcriber_class: Any, settings: Settings, stamp: Stamp, shape: ActorShape) -> None:
        keep_arrow_from_importing_pandas()
        self._transcriber = transcriber_class(settings, threads=shape.threads, device=shape.device)
        self._stamp = stamp
        self._download_s = 0.0
        self._reported_seconds: Counter[str] = Counter()

    def run(self, items: Sequence[Task], beat: Callable[[float], None]) -> Iterator[Outcome]:
        shares = items[0].share[1]  # A share is alone in its shard, and reads the whole recording.
        self._transcriber.on_progress = lambda seconds: beat(seconds / shares)
        files = [(task.uri, task.size or 0) for task in items]
        with closing(Prefetcher(files, partial(beat, 0))) as prefetcher:
            recordings = (
                Recording(task.uri, partial(prefetcher.open, index), task.language, task.share)
                for index, task in enumerate(items)
            )
            for index, (_, result) in enumerate(self._transcriber.transcribe(recordings)):
                self._download_s, prefetcher.waited_s = self._download_s + prefetcher.waited_s, 0.0
                yield _outcome(items[index], prefetcher.fetched.pop(index, None), result)

    def pack(self, results: list[Outcome]) -> Batch:
        seconds = Counter(dict(self._transcriber.stage_seconds, download=self._download_s))
        spent, self._reported_seconds = seconds - self._reported_seconds, seconds
        return pack_outcomes(results, self._stamp)._replace(stage_seconds=dict(spent))


def _outcome(task: Task, source: StoredFile | None, result: Transcript | Exception) -> Outcome:
    if source is not None and store_for(task.uri).changed_since(source):
        return Outcome(task, source, CHANGED_WHILE_READ)
    if not isinstance(result, Exception):
        return Outcome(task, source, result)
    is_explained = isinstance(result, InputError | OSError)
    error = str(result) if is_explained else f"{type(result).__name__}: {result}"
    printable = error.encode(errors="backslashreplace").decode()
    return Outcome(task, source, Failure(printable, retryable=not isinstance(result, InputError)))


def pack_outcomes(outcomes: Sequence[Outcome], stamp: Stamp) -> Batch:
    whole = [outcome for outcome in outcomes if outcome.task.share[1] == 1]
    shares = [outcome for outcome in outcomes if outcome.task.share[1] > 1]
    failures = [outcome for outcome in whole if isinstance(outcome.result, Failure)]
    # A failure never replaces a transcript.
    stored = [each for each in whole if not (isinstance(each.result, Failure) and each.task.has_transcript)]
    index = [{"uri": each.task.uri, "action": PUT, "part": each.task.part} for each in stored]
    changes = Changes.of(index, build_tables(_row(outcome, stamp) for outcome in stored))
    return Batch(changes.to_bytes(), failures, shares, {})


def _row(outcome: Outcome, stamp: Stamp) -> tuple[dict[str, Any], Transcript | None]:
    task, source, result = outcome
    columns = stamp._asdict() | {
        "uri": task.uri,
        "requested_language": task.language,
        "metadata": task.metadata,
        "size_bytes": source.size if source else task.size,
        "source_version": source.version if source else task.version,
        "processed_at": datetime.now(UTC),
    }
    if isinstance(result, Failure):
        return columns | {"status": FAILED} | result._asdict(), None
    return columns, result
