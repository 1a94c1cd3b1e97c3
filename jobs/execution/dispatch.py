"""Hands a job's tasks to a pool of workers."""

import os
import sys
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from asr.redaction.rules import Rules
from cluster.pool import OnGpu, Pool, open_pool
from cluster.scheduler import Scheduler, ShardCosts
from jobs.execution.card import Card
from jobs.execution.checks import CHECK_COST, CHECKER_BYTES, Checker, Confirmations, as_checks
from jobs.execution.job_rules import NAMES_BYTES
from jobs.execution.outcomes import Stamp
from jobs.execution.pieces import longest_spooled_s
from jobs.execution.sweep import Sweeper
from jobs.execution.worker import TranscriptionWorker
from jobs.planning.plan import Tasks
from jobs.planning.recipe import Recipe
from jobs.planning.task import Task
from jobs.results.dataset import Dataset
from jobs.results.writer import Writer
from jobs.spec import JobSpec
from jobs.storage import s3_location

LEAST_SHARD_S = 60  # Of audio. Less is not worth a worker.
MOST_BRIEF_RECORDINGS = 1000
_LONGEST_BRIEF_S = 3 * 3600.0  # Of audio. Beyond that, Ray's start is a small part of a job.


def open_workers(
    spec: JobSpec, recipe: Recipe, stamp: Stamp, tasks: Tasks | None = None
) -> AbstractContextManager[Pool[Task]]:
    """`tasks` are None while they are being planned."""
    make_worker = partial(TranscriptionWorker, recipe.load, recipe.settings, stamp)
    is_brief = tasks is not None and len(tasks) <= MOST_BRIEF_RECORDINGS and tasks.cost <= _LONGEST_BRIEF_S
    names_bytes, on_gpu = NAMES_BYTES * bool(stamp.rules and stamp.rules.model), None
    if recipe.uses_gpu:
        on_gpu = OnGpu(
            Card, names_bytes + ((recipe.model and recipe.model.feeding_bytes) or recipe.memory_bytes)
        )
    useful = round(tasks.cost / LEAST_SHARD_S) if tasks else 0
    return _pool(spec, make_worker, recipe.memory_bytes + names_bytes, is_brief, on_gpu, max(useful, 1))


def open_sweepers(spec: JobSpec, rules: Rules, cost: float) -> AbstractContextManager[Pool[Any]]:
    return _pool(spec, partial(Sweeper, rules), CHECKER_BYTES + NAMES_BYTES, cost <= _LONGEST_BRIEF_S)


def run_checks(spec: JobSpec, recipe: Recipe, tasks: Tasks, costs: ShardCosts, writer: Writer) -> int:
    """Returns how many of the transcripts stand."""
    cost, confirmations = tasks.cost * CHECK_COST, Confirmations(writer)
    with _pool(spec, partial(Checker, recipe.settings), CHECKER_BYTES, cost <= _LONGEST_BRIEF_S) as pool:
        pool.run(Scheduler(as_checks(tasks, Dataset(spec.out)), cost, costs), confirmations)
    return confirmations.count


def _pool(
    spec: JobSpec,
    make_worker: Callable[..., Any],
    memory_bytes: int,
    is_brief: bool,
    on_gpu: OnGpu | None = None,
    useful_workers: int = sys.maxsize,
) -> AbstractContextManager[Pool[Any]]:
    return open_pool(
        make_worker,
        memory_bytes=memory_bytes,
        address=spec.address or os.environ.get("RAY_ADDRESS"),
        workers=spec.workers,
        device=spec.device,
        on_gpu=on_gpu,
        stall_s=spec.stall_timeout,
        environment=s3_location(),
        is_brief=is_brief,
        useful_workers=useful_workers,
    )


def cut_where_possible(tasks: Iterable[Task], recipe: Recipe) -> Iterable[Task]:
    """The tasks, marked so that a recording that is shared out is read only once."""
    if not recipe.cuts_windows:
        return tasks
    longest_s = longest_spooled_s()
    return (task._replace(is_cut=task.cost <= longest_s) for task in tasks)
