"""Jobs that run on a cluster through Ray Jobs, and so outlive the terminal."""

import json
import logging
import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asr.errors import InputError
from cluster.overrides import variables_set
from cluster.runtime import ClusterError, check_reachable, keep_ray_private
from jobs.execution.exit_status import COULD_NOT_RUN, SOME_FAILED, STATES, STOPPED
from jobs.execution.webhook import resolved
from jobs.spec import JOB_ID_VARIABLE, JobSpec, new_job_id
from jobs.spec.values import FROM_ENVIRONMENT
from jobs.storage import s3_location, without_credentials

_LONGEST_COMMAND = 120_000  # Linux allows an argument 128 KiB.
_STOP_WAIT_S = 60
_POLL_INTERVAL_S = 2.0
_LONGEST_OUTAGE_S = 300.0
_NOTIFY_VARIABLE = "REHEAR_SUBMITTED_NOTIFY_URL"


class JobRecord(NamedTuple):
    """`state` is pending, running, done, done with failures, cancelled or failed."""

    job_id: str
    state: str
    started: datetime | None
    ended: datetime | None
    out: str
    exit_status: int | None

    @property
    def has_ended(self) -> bool:
        return self.state not in ("pending", "running")

    @property
    def passed_status(self) -> int:
        """What `transcribe` would have exited with, and 0 as long as the job goes on."""
        if self.state == "cancelled":
            return STOPPED
        if self.state in ("failed", "done with failures"):
            # A driver that never started or was killed has no status, or one that is not Rehear's.
            return self.exit_status if self.exit_status and self.exit_status in STATES else COULD_NOT_RUN
        return 0


class JobBoard:
    """The address is a dashboard's URL or a head's HOST:PORT. Ray's client sends its token by itself."""

    def __init__(self, address: str | None) -> None:
        address = (
            address or os.environ.get("RAY_API_SERVER_ADDRESS") or os.environ.get("RAY_ADDRESS") or "auto"
        )
        self._name = without_credentials(address)
        keep_ray_private()
        check_reachable(self._name)
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray").setLevel(logging.ERROR)
        # Ray lets this variable win even over an address that it is given.
        with self._explained(), variables_set({"RAY_API_SERVER_ADDRESS": address}):
            self._client = JobSubmissionClient(address)

    def submit(self, spec: JobSpec) -> str:
        job_id, variables = new_job_id(), {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_WAIT_S)}
        if spec.notify and (url := resolved(spec.notify)):
            # Ray writes the command into the job's log, but treats these variables as secrets.
            variables[_NOTIFY_VARIABLE] = url
        with self._explained():
            return self._client.submit_job(
                entrypoint=_command(spec, job_id),
                submission_id=job_id,
                metadata={"rehear.out": spec.out},
                runtime_env={"env_vars": variables},
            )

    def under_way(self, spec: JobSpec) -> list[tuple[str, bool]]:
        """The id of each job on the same DEST that has not ended, and whether it is this very job."""
        with self._explained():
            details = self._client.list_jobs()
        return sorted(
            (job.submission_id or "", job.entrypoint.endswith(_job_argument(spec)))
            for job in details
            if (job.metadata or {}).get("rehear.out") == spec.out and not job.status.is_terminal()
        )

    def jobs(self) -> list[JobRecord]:
        with self._explained():
            details = self._client.list_jobs()
        return sorted(
            _record(job) for job in details if job.submission_id and "rehear.out" in (job.metadata or {})
        )

    def job(self, job_id: str) -> JobRecord:
        for job in self.jobs():
            if job.job_id == job_id:
                return job
        raise InputError(f"the cluster has no job {job_id}: `rehear jobs` lists them")

    def wait(self, job_id: str, on_log: Callable[[str], None] | None = None) -> JobRecord:
        """Return the job when it has ended. `on_log` gets each new piece of its log."""
        self.job(job_id)
        passed_on, answered = 0, time.monotonic()
        while True:
            try:
                job = self.job(job_id)  # First, so that the log of a job that has ended is whole.
                if on_log and (piece := self.log(job_id)[passed_on:]):
                    on_log(piece)
                    passed_on += len(piece)
                if job.has_ended:
                    return job
                answered = time.monotonic()
            except ClusterError:
                if time.monotonic() - answered >= _LONGEST_OUTAGE_S:
                    raise
            time.sleep(_POLL_INTERVAL_S)

    def log(self, job_id: str) -> str:
        with self._explained():
            return self._client.get_job_logs(job_id)

    def cancel(self, job_id: str) -> None:
        with self._explained():
            self._client.stop_job(job_id)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from ray.exceptions import RayError

        try:
            yield
        except (OSError, RuntimeError, ValueError, RayError) as error:
            if self._name == "auto" and isinstance(error, ConnectionError):
                raise ClusterError(
                    "found no Ray cluster: give --address, or run `ray start --head`"
                ) from error
            raise ClusterError(f"Ray Jobs at {self._name}: {error}") from error


def _job_argument(spec: JobSpec) -> str:
    """The job's driver uses the cluster that it runs on."""
    job = {key: value for key, value in spec.stated().items() if key != "address"}
    if spec.notify and resolved(spec.notify):
        job["notify"] = FROM_ENVIRONMENT + _NOTIFY_VARIABLE
    return shlex.join(["--job-json", json.dumps(job)])


def _command(spec: JobSpec, job_id: str) -> str:
    """It runs `rehear` from the head's PATH, or else ours."""
    variables = [f"{name}={value}" for name, value in (s3_location() | {JOB_ID_VARIABLE: job_id}).items()]
    path = f'PATH="$PATH":{shlex.quote(os.path.dirname(sys.executable))}'
    command = f"exec env {path} {shlex.join(variables)} rehear transcribe {_job_argument(spec)}"
    if len(command) > _LONGEST_COMMAND:
        raise InputError("this job is too long to submit: put its sources in a manifest")
    return command


def _record(job: Any) -> JobRecord:
    state = {"SUCCEEDED": "done", "STOPPED": "cancelled"}.get(job.status.value, job.status.value.lower())
    if state == "failed" and job.driver_exit_code == SOME_FAILED:
        state = "done with failures"
    started, ended = (
        datetime.fromtimestamp(time_ms // 1000, UTC) if time_ms else None
        for time_ms in (job.start_time, job.end_time)
    )
    return JobRecord(
        job.submission_id, state, started, ended, job.metadata["rehear.out"], job.driver_exit_code
    )
