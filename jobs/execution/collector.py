"""Receives what the pool finishes: joins shares, hands rows to the writer and keeps the counts."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import pyarrow.compute as pc

from asr.records import Transcript
from cluster.scheduler import ATTEMPTS
from jobs.execution import metrics
from jobs.execution.worker import CHANGED_WHILE_READ, Batch, Failure, Outcome, Stamp, pack_outcomes
from jobs.planning.task import Task
from jobs.results.changes import Changes
from jobs.results.schema import FAILED
from jobs.results.writer import Writer

log = logging.getLogger(__name__)

_LOGGED_FAILURES = 20


@dataclass
class Tally:
    """A job's counts so far. A cost is the planner's estimate of audio seconds."""

    job_id: str
    planned: int = 0
    planned_cost: float = 0.0
    finished_cost: float = 0.0
    heard_s: float = 0.0
    audio_s: float = 0.0
    statuses: Counter[str] = field(default_factory=Counter)
    kept_transcripts: int = 0
    second_pass_segments: int = 0

    def expected_audio_s(self) -> float:
        """The estimate for what is left, corrected by how the estimates have held so far."""
        correction = self.audio_s / self.finished_cost if self.audio_s else 1.0
        return max(self.heard_s, self.audio_s + (self.planned_cost - self.finished_cost) * correction)


class Collector:
    def __init__(
        self, writer: Writer, stamp: Stamp, tally: Tally, merge: Callable[[Sequence[Transcript]], Transcript]
    ) -> None:
        self._writer, self._stamp, self._tally, self._merge = writer, stamp, tally, merge
        self._shares: dict[str, list[Outcome]] = defaultdict(list)

    def progressed(self, cost: float) -> None:
        self._tally.heard_s += cost
        metrics.LAST_PROGRESS.set_to_current_time()

    def finished(self, items: list[Task], packed: Batch) -> None:
        self._tally.finished_cost += sum(task.cost for task in items if task.share[1] == 1)
        for stage, seconds in packed.stage_seconds.items():
            metrics.STAGE_SECONDS.labels(stage).inc(seconds)
        changes = Changes.from_bytes(packed.changes)
        if len(changes.index):
            self._writer.add(changes)
        self._count(changes, packed.failures)
        for share in packed.shares:
            self._add_share(share)

    def gave_up(self, item: Task, cause: str) -> None:
        failure = Failure(f"it brought down its worker {ATTEMPTS} times; last, {cause}", retryable=False)
        self._finish(Outcome(item, None, failure))

    def _finish(self, outcome: Outcome) -> None:
        self.finished([outcome.task], pack_outcomes([outcome], self._stamp))

    def _add_share(self, share: Outcome) -> None:
        task = share.task
        self._shares[task.uri].append(share)
        if len(self._shares[task.uri]) == task.share[1]:
            shares = sorted(self._shares.pop(task.uri), key=lambda outcome: outcome.task.share)
            whole = task._replace(share=(0, 1), cost=task.cost * len(shares))
            self._finish(Outcome(whole, share.source, self._merged(shares)))

    def _merged(self, shares: list[Outcome]) -> Transcript | Failure:
        transcripts = []
        for share in shares:
            if isinstance(share.result, Failure):
                return share.result
            transcripts.append(share.result)
        return (
            self._merge(transcripts) if len({share.source for share in shares}) == 1 else CHANGED_WHILE_READ
        )

    def _count(self, changes: Changes, failures: list[Outcome]) -> None:
        tally, recordings = self._tally, changes.tables["recordings"]
        statuses = Counter(recordings["status"].to_pylist())
        statuses[FAILED] = len(failures)
        for task, _, failure in failures[: max(0, _LOGGED_FAILURES - tally.statuses[FAILED])]:
            assert isinstance(failure, Failure)
            log.warning("Failed: %s: %s", task.uri, failure.error.removeprefix(f"{task.uri}: "))
        audio_s = pc.sum(recordings["duration_s"]).as_py() or 0.0
        second_passes = int((changes.tables["segments"]["passes"].to_numpy() > 1).sum())
        tally.statuses += statuses
        tally.kept_transcripts += sum(outcome.task.has_transcript for outcome in failures)
        tally.audio_s += audio_s
        tally.second_pass_segments += second_passes
        for status, count in statuses.items():
            metrics.RECORDINGS.labels(status).inc(count)
        metrics.AUDIO_SECONDS.inc(audio_s)
        metrics.SECOND_PASS_SEGMENTS.inc(second_passes)
        metrics.WORD_CONFIDENCE.observe(changes.tables["words"]["confidence"].to_numpy())
        metrics.PENDING.set(tally.planned - tally.statuses.total())
        metrics.LAST_PROGRESS.set_to_current_time()
