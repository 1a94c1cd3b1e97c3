"""Runs a job: lease, plan, transcribe, redo."""

import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from asr.errors import InputError
from asr.settings import Lesson
from asr.support.plurals import counted
from cluster.mapping import in_background
from cluster.pool import Pool
from cluster.scheduler import Scheduler, ShardCosts
from jobs.execution import metrics, upkeep
from jobs.execution.collector import Collector
from jobs.execution.delivered_edits import import_edits
from jobs.execution.dispatch import (
    LEAST_SHARD_S,
    MOST_BRIEF_RECORDINGS,
    cut_where_possible,
    open_sweepers,
    open_workers,
    run_checks,
)
from jobs.execution.erasure import Eraser, UnfinishedErasureError
from jobs.execution.job_rules import JobRules
from jobs.execution.keeping import Keeper
from jobs.execution.outcomes import Stamp, with_stored_words
from jobs.execution.redacting import clear_traces
from jobs.execution.sweep import Sweep
from jobs.execution.tally import Tally
from jobs.execution.withdrawal import withdraw
from jobs.planning.erased import Erased
from jobs.planning.lengths import Lengths, sample_lengths
from jobs.planning.notices import announce_repeated_work, announce_tasks, warn_of_a_move
from jobs.planning.plan import Planner, Tasks
from jobs.planning.pruning import Vanished, find_vanished
from jobs.planning.recipe import Recipe, prepare_recipe
from jobs.planning.scratch import batches, open_scratch
from jobs.planning.selection import select
from jobs.planning.sources import Listing
from jobs.planning.task import Task
from jobs.planning.typed import TypedIndex
from jobs.results.corrections import Corrections
from jobs.results.dataset import Dataset
from jobs.results.no_pandas import keep_arrow_from_importing_pandas
from jobs.results.writer import Writer
from jobs.search.index.upkeep import keeping_index
from jobs.spec import JOB_ID_VARIABLE, JobSpec, new_job_id
from jobs.spec.values import parse_age
from jobs.storage.lease import hold_lease

log = logging.getLogger(__name__)

# In seconds of audio. A redo's shards are small, so that the worst are really done first.
SHARD_COSTS = ShardCosts(least=LEAST_SHARD_S, most=3600)
_REDO_SHARD_COSTS = ShardCosts(least=LEAST_SHARD_S, most=240)
_WARM_UP_INTERVAL_S = 0.1
_RECORDINGS_PER_WARM_WORKER = 100


@dataclass
class Survey:
    """What a job found besides its work."""

    listed: int = 0
    sidecars: int = 0
    current: int = 0
    failed_before: int = 0
    relabelled: int = 0
    confirmed: int = 0
    pruned: int = 0
    withdrawn: int = 0
    """Delivered files of pruned recordings."""
    expired: int = 0
    erased: int = 0
    missing: int = 0
    redo_planned: int = 0
    redacted: int = 0
    unredacted: int = 0
    is_complete: bool = True
    has_leftovers: bool = False
    """Of an erasure or a pruning."""


class Job:
    """`tally`, `survey` and `keeper` may be read at any time, also after an interruption."""

    def __init__(self, spec: JobSpec, recipe: Recipe | None = None, verb: str = "transcribe") -> None:
        """`recipe` stands in for the one that the job's settings give, and `verb` says what it does."""
        keep_arrow_from_importing_pandas()
        self.spec, self.verb = spec, "align" if spec.align else verb
        self._typed = TypedIndex() if spec.align else None
        self.tally = Tally(os.environ.get(JOB_ID_VARIABLE) or new_job_id())
        self.survey, self.lengths = Survey(), Lengths([])
        self._dataset = Dataset(spec.out)
        self.keeper = Keeper(self._dataset)
        self._redaction = JobRules(spec)
        self._listing = Listing(
            spec.sources,
            spec.out,
            lambda text: self._recipe.language_code(text),
            wants_speakers=bool(spec.speaker_count),
            typed=self._typed,
            secret_columns=self._redaction.policy.columns,
            skipped=self._redaction.audio_folders(),
        )
        self._listing.check_sources()
        prepare = partial(prepare_recipe, download=not spec.dry_run, aligns=spec.align)
        self._recipe = recipe or prepare(spec.settings())
        self._stronger = prepare(spec.redo_settings()) if spec.redo else None

    def preview(self) -> Iterator[tuple[str, str, str]]:
        """The action, reason and uri of all that `run` would do. It sets `lengths`, and writes nothing."""
        with self._planner() as planner:
            expired = self._expired().to_pylist()
            yield from (("erase", "retention", uri) for uri in expired)
            tasks = self._plan(planner, expired)
            self._announce(planner, tasks)
            self.lengths = sample_lengths(tasks, self.spec.track)
            self.tally.plan(len(tasks), self.lengths.total_s)
            checks = planner.checks()
            self.survey.current -= len(checks)
            yield from (("redact", "stored", uri) for uri in self._sweep(planner) or ())
            yield from (("check", task.reason, task.uri) for task in checks)
            yield from ((self.verb, task.reason, task.uri) for task in tasks)
            yield from (("fail", " ".join(why.split()), task.uri) for task, why in planner.refusals())
            yield from (("relabel", "new metadata", row[0]) for row in planner.relabellings())
            if vanished := self._vanished(planner):
                yield from (("remove", "vanished", uri) for uri, _ in vanished)
                vanished.check_limit(self.spec.prune_limit)
            yield from (("redo", task.reason, task.uri) for task in self._redo_tasks(planner) or ())

    def run(self, schedule: str = "manual") -> None:
        metrics.LAST_PROGRESS.set_to_current_time()
        with (
            hold_lease(self._dataset.lease_uri, f"job {self.tally.job_id}", self.spec.out) as confirm_lease,
            keeping_index(self.spec.out),
            Writer(
                self._dataset,
                confirm_lease,
                lattices=self.spec.redo_settings().lattices or self.spec.lattices,
                speakers=bool(self.spec.speaker_count) or self.spec.align,
                on_written=metrics.STAGE_SECONDS.labels("write").inc,
            ) as writer,
            self._planner() as planner,
        ):
            try:
                self._redaction.check_unchanged()
                self._erase(writer)
                if self._redaction.rules:
                    clear_traces(self._dataset, self.keeper.newly_silenced)  # After a crash.
                self._do_what_is_due(planner, writer)
                self._redo(planner, writer)
                self._erased.save()
            finally:
                metrics.PENDING.set(0)
        metrics.LAST_SUCCESS.labels(schedule).set_to_current_time()

    def _expired(self) -> pa.ChunkedArray:
        if not (self.spec.retention and self._dataset.parts("recordings")):
            return pa.chunked_array([], pa.string())
        return select(self.spec.out, older_than_s=parse_age(self.spec.retention))["uri"]

    def _erase(self, writer: Writer) -> None:
        """What has outlived the retention period, and what a crash has left."""
        eraser = Eraser(self._dataset, writer)
        if len(expired := self._expired()):
            self.survey.expired = eraser.begin(expired, f"retention {self.spec.retention}")
        try:
            eraser.finish()
        except UnfinishedErasureError as error:
            log.warning("Warning: %s.", error)
            self.survey.has_leftovers = True

    def _prune(self, vanished: Vanished, writer: Writer) -> None:
        """The exports go first, so that a rerun finds them again."""
        vanished.check_limit(self.spec.prune_limit)
        try:
            for batch in batches(vanished):
                self.survey.withdrawn += withdraw(self.spec.out, [uri for uri, _ in batch], keep_edited=True)
        except OSError as error:
            log.warning("Nothing is pruned, as delivered exports cannot be removed: %s", error)
            self.survey.has_leftovers = True
        else:
            self.survey.pruned = upkeep.remove(writer, vanished)

    def _do_what_is_due(self, planner: Planner, writer: Writer) -> None:
        stamp = Stamp(self.tally.job_id, self._recipe.name, rules=self._redaction.rules)
        planned = in_background(partial(self._plan, planner))
        with ExitStack() as stack:
            pool = None
            # If DEST is empty, all that is listed is work, and a large job's models can load meanwhile.
            while writer.started_empty and wait([planned], _WARM_UP_INTERVAL_S).not_done:
                if self._listing.found > MOST_BRIEF_RECORDINGS:
                    pool = pool or stack.enter_context(open_workers(self.spec, self._recipe, stamp))
                    pool.warm_up(math.ceil(self._listing.found / _RECORDINGS_PER_WARM_WORKER))
            tasks = planned.result()
            if (sweep := self._sweep(planner)) and import_edits(self._dataset.root, sweep):
                sweep = self._sweep(planner)
            if sweep:
                sweep.run(writer, partial(open_sweepers, self.spec))
                self.survey.redacted, self.survey.unredacted = sweep.done, sweep.failed
                if sweep.done:
                    planner.read_dest(self._dataset, self._erased)
                    tasks = planner.tasks(retry_failed=self.spec.retry_failed)
            if vanished := self._vanished(planner):
                self._prune(vanished, writer)
            self.keeper.settle()
            if tasks and self._check(planner, writer):
                tasks = planner.tasks(retry_failed=self.spec.retry_failed)
            self._announce(planner, tasks)
            self.survey.relabelled = upkeep.relabel(writer, planner.relabellings())
            upkeep.record_refusals(writer, planner.refusals(), stamp, self.tally)
            if tasks:
                recipe = self._recipe.taught(self._lessons)
                pool = pool or stack.enter_context(open_workers(self.spec, recipe, stamp, tasks))
                self._work(pool, tasks, self._recipe, SHARD_COSTS, writer, stamp)

    @cached_property
    def _lessons(self) -> list[Lesson]:
        """They are first asked for after erasure and redaction, which thus leave nothing to learn."""
        root, rules = self._dataset.root, self._redaction.rules
        if not (
            self.spec.learn_terms and self.verb == "transcribe" and len(edits := Corrections(root).table())
        ):
            return []
        from jobs.results.lessons import learn

        if lessons := learn(root, edits, rules.name if rules else None):
            log.info("Expecting %s from the corrections.", counted(len(lessons), "term"))
        return lessons

    def _sweep(self, planner: Planner) -> Sweep | None:
        self._redaction.check_columns(self._listing.filled_columns)
        rules = self._redaction.rules
        return Sweep(self._dataset, planner.scratch, self._redaction.policy, rules) if rules else None

    def _check(self, planner: Planner, writer: Writer) -> bool:
        """Whether any transcript that seemed due has proved to stand."""
        if not (checks := planner.checks()):
            return False
        log.info("Checking whether the transcripts of %s still stand.", counted(len(checks), "recording"))
        self.survey.confirmed = run_checks(self.spec, self._recipe, checks, SHARD_COSTS, writer)
        if self.survey.confirmed:
            writer.flush()
            planner.read_dest(self._dataset, self._erased)
        return self.survey.confirmed > 0

    def _redo(self, planner: Planner, writer: Writer) -> None:
        if self.spec.redo is None or self._stronger is None:
            return
        writer.flush()
        budget = self.spec.redo.budget
        deadline = math.inf if budget is None else time.monotonic() + budget
        planner.read_dest(self._dataset, self._erased)
        if tasks := self._redo_tasks(planner):
            stamp = Stamp(self.tally.job_id, self._stronger.name, self._recipe.name, self._redaction.rules)
            with open_workers(self.spec, self._stronger.taught(self._lessons), stamp, tasks) as pool:
                self._work(pool, tasks, self._stronger, _REDO_SHARD_COSTS, writer, stamp, deadline)

    def _plan(self, planner: Planner, expired: Iterable[str] = ()) -> Tasks:
        survey = self.survey
        survey.listed = planner.list_sources(self._listing)
        survey.sidecars, survey.is_complete = self._listing.sidecars, self._listing.is_complete
        if not survey.listed:
            skipped = f" (files that are not audio: {survey.sidecars:,})" if survey.sidecars else ""
            raise InputError(f"found no recordings in {', '.join(self.spec.sources)}{skipped}")
        self._erased = Erased(self.spec.out)
        planner.read_dest(self._dataset, self._erased, expired)
        tasks = planner.tasks(retry_failed=self.spec.retry_failed)
        if "new" in tasks.reasons:
            warn_of_a_move(planner, self.spec.out)
        return tasks

    def _announce(self, planner: Planner, tasks: Tasks) -> None:
        survey = self.survey
        survey.failed_before = 0 if self.spec.retry_failed else planner.lasting_failures()
        survey.erased, survey.missing = planner.erased(), planner.missing()
        left_out = survey.failed_before + survey.erased + survey.missing + sum(1 for _ in planner.refusals())
        survey.current = survey.listed - len(tasks) - left_out
        announce_repeated_work(planner)

    def _redo_tasks(self, planner: Planner) -> Tasks | None:
        if self.spec.redo is None or self._stronger is None:
            return None
        tasks = planner.redo_tasks(self._stronger, self.spec.redo.below)
        self.survey.redo_planned = len(tasks)
        return tasks

    def _vanished(self, planner: Planner) -> Vanished | None:
        if self.spec.prune and self._listing.is_complete:
            return find_vanished(planner.scratch, self._listing)
        if self.spec.prune:
            log.warning("Nothing is pruned after an incomplete listing.")
        return None

    @contextmanager
    def _planner(self) -> Iterator[Planner]:
        with open_scratch() as scratch:
            yield Planner(
                scratch,
                self._recipe,
                keep_outdated=self.spec.outdated == "keep",
                is_preview=self.spec.dry_run,
            )

    def _work(
        self,
        pool: Pool[Task],
        tasks: Tasks,
        recipe: Recipe,
        costs: ShardCosts,
        writer: Writer,
        stamp: Stamp,
        deadline: float = math.inf,
    ) -> None:
        """Raises `ClusterError` if a fault of the workers' machines leaves tasks undone. Those get no row."""
        announce_tasks(self.verb, tasks, stamp.recipe)
        self.tally.plan(len(tasks), tasks.cost)
        metrics.PENDING.set(len(tasks))
        due = self._typed.attached(tasks) if self._typed else tasks
        items = with_stored_words(cut_where_possible(due, recipe), self._dataset)
        scheduler = Scheduler[Any](items, tasks.cost, costs)
        collector = Collector(writer, stamp, self.tally, scheduler, self.keeper, self._erased)
        pool.run(scheduler, collector, deadline)
        if collector.suspects and not pool.start_a_worker(deadline):
            collector.suspects.clear()  # There was no time to learn whose fault it is.
        self.survey.erased += collector.erased
        collector.close()
        writer.flush()
        clear_traces(self._dataset, self.keeper.newly_silenced)
        self.keeper.settle()
