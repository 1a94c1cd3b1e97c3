"""The summary that a job's webhook receives, however the job ends."""

import html
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from asr.errors import InputError
from jobs.execution.exit_status import COULD_NOT_RUN, STATES, interrupted_status
from jobs.execution.webhook import post_json, resolved
from jobs.spec import JOB_ID_VARIABLE, JobSpec

NOTIFICATION_VERSION = 1

_LONGEST_ERROR = 1000
# Chat services are known by the paths of their webhooks, which a relay keeps.
_GOOGLE_CHAT = re.compile(r"/v1/spaces/[^/]+/messages(\?|$)")
_DISCORD = re.compile(r"/api(/v\d+)?/webhooks/\d+/[^/?]+/?(\?|$)")
_LONGEST_DISCORD_CONTENT = 2000


@dataclass
class JobReport:
    """The counts are this run's: of recordings, but `exported` of files."""

    job_id: str | None
    schedule: str | None
    out: str
    exit_status: int = COULD_NOT_RUN
    error: str | None = None
    ok: int = 0
    no_speech: int = 0
    failed: int = 0
    current: int = 0
    pruned: int = 0
    exported: int = 0
    not_exported: int = 0
    audio_s: float = 0.0


@contextmanager
def notifying(
    spec: JobSpec, schedule: str | None = None, *, only_failure: bool = False
) -> Iterator[JobReport]:
    """Gives a report to fill in, and posts it on leaving, with what was raised if anything was."""
    report, started = JobReport(os.environ.get(JOB_ID_VARIABLE), schedule, spec.out), datetime.now(UTC)

    def post(*, retry: bool = True) -> None:
        if spec.notify and not spec.dry_run:
            post_json(spec.notify, _message(resolved(spec.notify) or "", report, started), retry=retry)

    try:
        yield report
    except KeyboardInterrupt as interrupt:
        report.exit_status = interrupted_status(interrupt)
        post(retry=False)  # Whoever stops a job does not wait long.
        raise
    except Exception as error:
        message = (
            str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
        )
        report.exit_status, report.error = COULD_NOT_RUN, message[:_LONGEST_ERROR]
        post()
        raise
    if not only_failure:
        post()


def _message(url: str, report: JobReport, started: datetime) -> dict[str, Any]:
    """Each chat service has markup by which a file's name could mention everyone, such as <!channel>."""
    state = STATES[report.exit_status]
    subject = f"schedule {report.schedule}" if report.schedule else "job"
    text = (
        f"Rehear {subject} on {report.out}: {state}. Recordings: {report.ok + report.no_speech:,} done, "
        f"{report.failed:,} failed, {report.current:,} already current. {report.error or ''}"
    ).strip()
    if _GOOGLE_CHAT.search(url):  # It refuses keys that it does not know, and has no escapes.
        return {"text": text.replace("<", "<\N{ZERO WIDTH SPACE}")}
    message = {
        "version": NOTIFICATION_VERSION,
        "text": html.escape(text, quote=False),
        "state": state,
        **asdict(report),
        "started": started.isoformat(timespec="seconds"),
        "ended": datetime.now(UTC).isoformat(timespec="seconds"),
    }
    if _DISCORD.search(url):
        content = re.sub(r"[\\*_~`|\[<]", r"\\\g<0>", text)[:_LONGEST_DISCORD_CONTENT]
        message |= {"content": content, "allowed_mentions": {"parse": []}}
    return message
