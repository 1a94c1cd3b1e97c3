"""The real scheduler, pool, collector and writer, with workers that only sleep.

The workers are coroutines in one Ray actor, so every poll and every result is a real Ray call. They return
real rows: 2.5 words a second of audio, each with an alternative. The words reach Parquet on disk.
"""

import asyncio
import random
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np
import pyarrow as pa

from asr.records import Alternative, Segment, Transcript, Word
from benchmarks.processes import peak_mb
from cluster.actor import Report
from cluster.pool import Limits, Pool
from cluster.runtime import ray_session
from cluster.scheduler import Scheduler
from cluster.sizing import ActorShape
from jobs.execution.collector import Collector
from jobs.execution.outcomes import Batch, Join, Outcome, Stamp
from jobs.execution.run import SHARD_COSTS
from jobs.execution.tally import Tally
from jobs.planning.task import Task
from jobs.results import connect
from jobs.results.changes import PUT, Changes
from jobs.results.dataset import Dataset
from jobs.results.rows import build_tables
from jobs.results.writer import Writer

STAMP = Stamp("20260101T020000-abcdef", "openai/whisper-small@0123456789ab v1")
_SEGMENT_S, _SEGMENT_WORDS = 10, 25
_DURATIONS_S = range(20, 301, 10)


def _transcript(duration_s: int) -> Transcript:
    chance, segments = random.Random(duration_s), []
    for start in range(0, duration_s, _SEGMENT_S):
        words = tuple(
            Word(f"w{chance.randrange(9999)}", start + i / 3, start + (i + 1) / 3, chance.random(), rivals)
            for i in range(_SEGMENT_WORDS)
            for rivals in [(Alternative(f"w{chance.randrange(9999)}", chance.random()),)]
        )
        text = " ".join(word.word for word in words)
        segments.append(Segment(0, start, start + _SEGMENT_S, text, 0.9, 20, 1, text, words))
    return Transcript(duration_s, 16000, 1, "en", tuple(segments))


class Sleepers:
    """Rows are copied from templates, since one process stands in for the cores of all workers."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._shards: dict[int, list[tuple[float, Task | Join]]] = {}
        self._templates = {
            s: build_tables([({"uri": ""} | STAMP._asdict(), _transcript(s))]) for s in _DURATIONS_S
        }

    async def ready(self) -> None:
        pass

    async def poll(self, worker: int, shard: Sequence[Task | Join] | None, wait_s: float) -> Report:
        if shard is not None:
            ends = time.monotonic() + np.cumsum([task.cost for task in shard]) / self._speed
            self._shards[worker] = list(zip(ends, shard, strict=True))
        left = self._shards[worker]
        until = min(time.monotonic() + wait_s, left[-1][0])
        await asyncio.sleep(until - time.monotonic())
        done = [task for end, task in left if end <= until]
        del left[: len(done)]
        return Report(len(done), self._pack(done) if done else None, sum(task.cost for task in done), 0, 0)

    def _pack(self, items: list[Task | Join]) -> Batch:
        tasks = [item.task if isinstance(item, Join) else item for item in items]
        # A share's transcript is left empty, and shares are few.
        shares = [Outcome(task, None, _transcript(0)) for task in tasks if task.share[1] > 1]
        whole = [self._rows(task) for task in tasks if task.share[1] == 1]
        return Batch((Changes.joined(whole) if whole else Changes.of([])).to_bytes(), [], shares, {})

    def _rows(self, task: Task) -> Changes:
        uri, templates = pa.scalar(task.uri), self._templates[round(task.cost)]
        tables = {
            name: rows.set_column(0, "uri", pa.repeat(uri, len(rows))) for name, rows in templates.items()
        }
        return Changes.of([{"uri": task.uri, "action": PUT}], tables)


class SleepingActor:
    def __init__(self, sleepers: Any, number: int) -> None:
        self._sleepers, self._number = sleepers, number

    def load(self) -> Future[Any]:
        loaded: Future[Any] = Future()
        loaded.set_result(None)
        return loaded

    def poll(self, shard: Sequence[Task] | None, wait_s: float) -> Future[Report]:
        return self._sleepers.poll.remote(self._number, shard, wait_s).future()

    def has_started(self) -> bool:
        return True

    def node_is_alive(self) -> bool:
        return True

    def kill(self) -> None:
        pass


class SleepingFleet:
    can_grow = False
    shape = ActorShape("cpu", 1, 0)

    def __init__(self, workers: int, speed: float) -> None:
        import ray

        self._workers, self._launched = workers, 0
        sleepers: Any = ray.remote(Sleepers)
        self._sleepers = sleepers.options(max_concurrency=2 * workers).remote(speed)
        ray.get(self._sleepers.ready.remote())

    def slots(self) -> int:
        return self._workers

    def launch(self) -> SleepingActor:
        self._launched += 1
        return SleepingActor(self._sleepers, self._launched)


def _tasks(audio_s: float) -> list[Task]:
    durations = random.Random(0).choices(_DURATIONS_S, k=round(audio_s / np.mean(_DURATIONS_S)))
    return [
        Task(f"s3://archive/calls/2026/agent-0042-customer-call-{index:09}.wav", "new", duration)
        for index, duration in enumerate(sorted(durations, reverse=True))
    ]


def feed_sleepers(dest: str, workers: int, speed: float, seconds: float) -> None:
    tasks = _tasks(workers * speed * seconds)
    audio_s = sum(task.cost for task in tasks)
    with ray_session():
        fleet = SleepingFleet(workers, speed)
        started, cpu_started = time.monotonic(), time.process_time()
        with Writer(Dataset(dest), lambda: None) as writer, Pool[Task](fleet, Limits()) as pool:
            scheduler = Scheduler[Any](tasks, audio_s, SHARD_COSTS)
            pool.run(scheduler, Collector(writer, STAMP, Tally(STAMP.job_id), scheduler))
            working_s = time.monotonic() - started
        total_s, cpu_s = time.monotonic() - started, time.process_time() - cpu_started
        stored = (
            connect(dest).sql("SELECT count(*), (SELECT count(*) FROM words) FROM recordings").fetchall()[0]
        )
    sleep_s = audio_s / speed / workers
    print(f"{audio_s / 3600:,.0f} h, {len(tasks):,} recordings; stored {stored[0]:,} ({stored[1]:,} words)")
    print(f"{workers:,} workers at {speed:g} times real time: {sleep_s / working_s:.1%} busy")
    print(f"the last commit took {total_s - working_s:.1f} s more")
    print(f"driver: {cpu_s / total_s:.2f} cores, peak {peak_mb()} MB")
