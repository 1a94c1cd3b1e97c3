"""A job: all that the flags or a job file say."""

from jobs.spec.ids import JOB_ID_VARIABLE, new_job_id
from jobs.spec.job import JobSpec, SpotSpec
from jobs.spec.loading import SpecError, build_spec, load_spec

__all__ = ["JOB_ID_VARIABLE", "JobSpec", "SpecError", "SpotSpec", "build_spec", "load_spec", "new_job_id"]
