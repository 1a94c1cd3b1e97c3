"""Transcribes shards inside an actor, and tells the faults of recordings from those of its machine."""

import errno
import socket
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from itertools import groupby
from typing import BinaryIO

from asr.errors import InputError, ModelError
from asr.pipeline.cuts import Cut
from asr.pipeline.interface import AudioChoice, Cutter, Loader
from asr.records import Recording, Transcript
from asr.support.timing import timed
from cluster.actor import Interim, WorkerFault
from cluster.sizing import ActorShape
from jobs.execution.checks import Digests
from jobs.execution.fetching import Prefetcher
from jobs.execution.outcomes import (
    CHANGED_WHILE_READ,
    Batch,
    Failure,
    Item,
    Join,
    Outcome,
    Stamp,
    pack_outcomes,
)
from jobs.execution.pieces import CutFound, CutTask
from jobs.execution.self_test import self_test
from jobs.planning.task import Task
from jobs.redaction.typed import failure_of, redactor_for
from jobs.results.no_pandas import keep_arrow_from_importing_pandas
from jobs.storage import store_for
from jobs.storage.excerpts import split_excerpt, start_of
from jobs.storage.store import StoredFile

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)


class TranscriptionWorker:
    """Making one raises unless it can transcribe."""

    def __init__(self, load: Loader, settings: AudioChoice, stamp: Stamp, shape: ActorShape) -> None:
        keep_arrow_from_importing_pandas()
        self._transcriber = load(threads=shape.threads, device=shape.card or "cpu")
        self._settings, self._stamp, self._digests = settings, stamp, Digests()
        self._download_s = self._weight = 0.0
        self._redactor = redactor_for(stamp.rules) if stamp.rules else None
        self_test(self._transcriber, self._settings)
        self._reported_seconds: Counter[str] = Counter(self._transcriber.stage_seconds)

    def run(self, items: Sequence[Item], beat: Callable[[float], None]) -> Iterator[Outcome | Interim]:
        self._transcriber.on_progress = lambda seconds: beat(seconds * self._weight)
        for kind, run in groupby(items, type):
            own = list(run)
            tasks = [item if isinstance(item, Task) else item.task for item in own]
            # A share that reads for itself is alone in its shard, and reports on the whole recording.
            self._weight = 0.0 if kind is Join else 1.0 if tasks[0].is_cut else 1 / tasks[0].share[1]
            sizes = [(task.uri, task.size or 0) for task in tasks]
            with closing(Prefetcher(sizes, partial(beat, 0))) as files:
                recordings = [
                    _recording(task, partial(self._open, task, files, index, partial(beat, 0)))
                    for index, task in enumerate(tasks)
                ]
                if kind is Join:
                    for index, join in enumerate(each for each in own if isinstance(each, Join)):
                        yield self._join(join, recordings[index], files, index)
                elif kind is CutTask:
                    yield from self._transcribe_cuts(
                        [each for each in own if isinstance(each, CutTask)], recordings
                    )
                elif tasks[0].is_cut and tasks[0].share[1] > 1:
                    yield from self._read(tasks[0], recordings[0], files)
                else:
                    for index, (_, result) in enumerate(self._transcriber.transcribe(recordings)):
                        yield self._outcome(tasks[index], self._source(files, index), result)

    def pack(self, results: list[Outcome | CutFound]) -> Batch:
        seconds = Counter(dict(self._transcriber.stage_seconds, download=self._download_s))
        spent, self._reported_seconds = seconds - self._reported_seconds, seconds
        batch = pack_outcomes([each for each in results if isinstance(each, Outcome)], self._stamp)
        cuts = [each for each in results if isinstance(each, CutFound)]
        return batch._replace(stage_seconds=dict(spent), cuts=cuts)

    @property
    def _cutter(self) -> Cutter:
        assert isinstance(self._transcriber, Cutter), "tasks are cut only for a recipe that `cuts_windows`"
        return self._transcriber

    @contextmanager
    def _open(
        self, task: Task, files: Prefetcher, index: int, beat: Callable[[], None]
    ) -> Iterator[BinaryIO]:
        """The digest comes last, so that what is no audio is refused at once."""
        with files.open(index) as stream:
            yield stream
            self._digests.take(task, files.fetched[index], stream, beat)

    def _read(self, task: Task, recording: Recording, files: Prefetcher) -> Iterator[Outcome | Interim]:
        result: Transcript | Exception
        try:
            for number, found in enumerate(self._cutter.cut(recording), 1):
                if isinstance(found, Cut):
                    yield Interim(CutFound(task, files.fetched[0], number, found))
                else:
                    result = found
        except Exception as error:
            result = error
        yield self._outcome(task, self._source(files, 0), result)

    def _transcribe_cuts(self, items: list[CutTask], recordings: list[Recording]) -> Iterator[Outcome]:
        cuts = zip(recordings, (item.cut for item in items), strict=True)
        for item, result in zip(items, self._cutter.transcribe_cuts(cuts), strict=True):
            judged = self._failure(result, was_opened=True) if isinstance(result, Exception) else result
            yield Outcome(item.task, item.source, judged)

    def _source(self, files: Prefetcher, index: int) -> StoredFile | None:
        """The version that was read, if any. Books the wait for it."""
        self._download_s, files.waited_s = self._download_s + files.waited_s, 0.0
        return files.fetched.pop(index, None)

    def _join(self, join: Join, recording: Recording, files: Prefetcher, index: int) -> Outcome:
        result: Transcript | Exception
        try:
            if join.recipes:
                result = self._transcriber.add_speakers(recording, *join.shares)
            else:
                result = self._transcriber.finish(recording, join.shares)
        except Exception as error:
            result = error
        if (read := self._source(files, index)) and join.source and read.version != join.source.version:
            return Outcome(join.task, join.source, CHANGED_WHILE_READ)
        return self._outcome(join.task, join.source, result)._replace(recipes=join.recipes)

    def _outcome(self, task: Task, source: StoredFile | None, result: Transcript | Exception) -> Outcome:
        if source is not None and store_for(task.uri).changed_since(source):
            return Outcome(task, source, CHANGED_WHILE_READ)
        if isinstance(result, Exception):
            return Outcome(task, source, self._failure(result, was_opened=source is not None))
        digest = (source and self._digests.of(source)) or task.digest
        return Outcome(task._replace(digest=digest), source, self._redacted(task, result))

    def _redacted(self, task: Task, transcript: Transcript) -> Transcript | Failure:
        """A share waits for the whole, in memory only."""
        if not self._redactor or task.share[1] > 1:
            return transcript
        try:
            with timed(self._transcriber.stage_seconds, "redact"):
                return self._redactor(transcript, (task.secrets or "").split("\n"), start_of(task.uri))
        except Exception as error:
            return Failure(failure_of(error), retryable=not isinstance(error, InputError))

    def _failure(self, error: Exception, *, was_opened: bool) -> Failure:
        """Raises `WorkerFault` if the error shows that this worker is broken."""
        text = str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
        text = text.encode(errors="backslashreplace").decode()
        code = error.errno if isinstance(error, OSError) else None
        if isinstance(error, ModelError | ImportError) or code in _EXHAUSTED:
            raise WorkerFault(text)
        if code in _NO_ROOM:  # Smaller recordings may still fit.
            place = getattr(error, "filename", None) or f"TMPDIR ({tempfile.gettempdir()})"
            text = f"cannot write to {place} on {socket.gethostname()}: {text}"
            return Failure(text, retryable=True, of_machine=True)
        is_of_storage = isinstance(error, OSError) and not was_opened
        if not is_of_storage and not isinstance(error, InputError):
            weight, self._weight = self._weight, 0.0
            self_test(self._transcriber, self._settings)
            self._weight = weight
        return Failure(text, retryable=not isinstance(error, InputError))


def _recording(task: Task, open_file: Callable[[], AbstractContextManager[BinaryIO]]) -> Recording:
    recording = Recording(
        task.uri, open_file, task.language, task.share, task.speaker_count, span=split_excerpt(task.uri)[1]
    )
    if task.typed is None:
        return recording
    from jobs.execution.typed import with_typed  # The driver loads none of this.

    return with_typed(recording, task.typed)
