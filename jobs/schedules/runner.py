"""Runs the schedules that are due, one after another."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from functools import partial

from asr.errors import InputError
from jobs.execution.exit_status import COULD_NOT_RUN
from jobs.execution.metrics import LAST_SUCCESS
from jobs.schedules.book import CLOCK_SKEW, History, ScheduleBook
from jobs.spec import JobSpec, build_spec
from jobs.storage.lease import LeaseHeldError

log = logging.getLogger(__name__)

_RETRY_AFTER = timedelta(minutes=15)


class Runner:
    def __init__(
        self,
        book: ScheduleBook,
        run_job: Callable[[JobSpec, str], int],
        clock: Callable[[], datetime] = lambda: datetime.now(UTC),
    ) -> None:
        """`run_job` takes a job and its schedule's name, and returns an exit status."""
        self._book, self._run_job, self._clock = book, run_job, clock
        self._failed_at: dict[str, datetime] = {}

    def run_due(self, names: Sequence[str] = (), *, force: bool = False) -> int:
        """Returns the gravest exit status. One schedule's failure does not keep the others from running."""
        try:
            names = names or self._book.names()
        except OSError as error:
            log.error("The schedules cannot be listed: %s", error)
            return COULD_NOT_RUN
        for name in names:
            self._guarded(name, self._publish)
        statuses = {self._guarded(name, partial(self._run_if_due, force=force)) for name in names}
        return COULD_NOT_RUN if COULD_NOT_RUN in statuses else max(statuses, default=0)

    def _guarded(self, name: str, step: Callable[[str], int | None]) -> int:
        if name in self._failed_at and abs(self._clock() - self._failed_at[name]) < _RETRY_AFTER:
            return COULD_NOT_RUN
        try:
            return step(name) or 0
        except Exception as error:
            is_explained = isinstance(error, InputError | OSError)
            log.error("Schedule %s could not run: %s", name, error, exc_info=not is_explained)
            self._failed_at[name] = self._clock()
            return COULD_NOT_RUN

    def _publish(self, name: str) -> None:
        if last_success := self._book.history(name).last_success:
            is_credible = last_success < self._clock() + CLOCK_SKEW  # Or it would silence the alert.
            LAST_SUCCESS.labels(name).set(last_success.timestamp() if is_credible else 0)

    def _is_due(self, name: str) -> bool:
        now = self._clock()
        return self._book.history(name).due(self._book.schedule(name), now) <= now

    def _run_if_due(self, name: str, *, force: bool) -> int:
        if not (self._is_due(name) or force):
            return 0
        with ExitStack() as stack:
            try:
                stack.enter_context(self._book.running(name))
            except LeaseHeldError:
                log.info("Schedule %s is still running.", name)
                return 0
            # Another runner may have finished it in the meantime.
            return self._run(name) if force or self._is_due(name) else 0

    def _run(self, name: str) -> int:
        """A run that fails or is killed stays due, and the next one resumes it."""
        started = self._clock()
        if self._book.history(name).is_misdated(self._book.schedule(name), started):
            log.warning("Schedule %s is dated in the future, so a clock was wrong, or this one is.", name)
        log.info("Running schedule %s.", name)
        try:
            status = self._run_job(build_spec(self._book.schedule(name).job, f"schedule {name}"), name)
        except Exception:
            LAST_SUCCESS.labels(name)  # 0 if it never succeeded, so that an alert has a series to fire on.
            failed = self._book.history(name).model_copy(update={"last_exit_status": COULD_NOT_RUN})
            self._book.record(name, failed)
            raise
        self._book.record(name, History(covered=started, last_success=self._clock(), last_exit_status=status))
        return status
