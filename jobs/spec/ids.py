"""The id of one run of a job."""

import secrets
from datetime import UTC, datetime

JOB_ID_VARIABLE = "REHEAR_JOB_ID"


def new_job_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(3)}"
