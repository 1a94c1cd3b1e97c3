"""Schedules and their last runs, as JSON files in a folder or under an S3 prefix."""

import json
import os
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import AwareDatetime, BaseModel, field_validator

from asr.errors import InputError
from jobs.storage import canonical, store_for
from jobs.storage.lease import hold_lease

SCHEDULE_VERSION = 1
CLOCK_SKEW = timedelta(hours=1)
"""How far the clocks of the runners may differ."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,62}")
_SHORTHANDS = {"@hourly": "0 * * * *", "@daily": "0 0 * * *", "@weekly": "0 0 * * 0", "@monthly": "0 0 1 * *"}
_Stored = TypeVar("_Stored", bound=BaseModel)


class Schedule(BaseModel):
    version: int = SCHEDULE_VERSION
    name: str
    cron: str
    timezone: str
    added: AwareDatetime
    job: dict[str, Any]

    @field_validator("job")
    @classmethod
    def _with_its_model(cls, job: dict[str, Any]) -> dict[str, Any]:
        """Releases up to 0.2 left out their default."""
        return {"model": "openai/whisper-small"} | job

    @property
    def zone(self) -> ZoneInfo:
        try:
            return ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"there is no time zone {self.timezone!r}: use a name such as Europe/Paris"
            ) from None

    def on_its_clock(self, moment: datetime | None) -> datetime | None:
        return moment and moment.astimezone(self.zone)

    def cron_warning(self) -> str | None:
        fields = self.cron.split()
        if len(fields) != 6:
            return None
        return (
            f"{self.cron!r} has six fields, so the first is seconds and the second is minutes. "
            f"If you meant a minute and an hour, use {' '.join(fields[:5])!r}."
        )

    def next_after(self, moment: datetime) -> datetime:
        """As in Debian's cron, a time that the clocks skip comes at the jump, and a repeated one once."""
        try:
            times = CronSim(_SHORTHANDS.get(self.cron, self.cron), moment.astimezone(self.zone))
            # Compared in UTC: within a repeated hour the next time on the clock may lie in the past.
            return next(utc for time in times if (utc := time.astimezone(UTC)) > moment)
        except (CronSimError, StopIteration) as error:
            cause = str(error).lower() or "it never comes"
            raise InputError(f"{self.cron!r} is not a cron expression such as '0 2 * * *': {cause}") from None


class History(BaseModel):
    """`covered` is when the last complete run started: it stands for all the times before."""

    version: int = SCHEDULE_VERSION
    covered: AwareDatetime | None = None
    last_success: AwareDatetime | None = None
    last_exit_status: int | None = None

    def due(self, schedule: Schedule, now: datetime) -> datetime:
        return now if self.is_misdated(schedule, now) else schedule.next_after(self.covered or schedule.added)

    def is_misdated(self, schedule: Schedule, now: datetime) -> bool:
        """A time in the future came from a wrong clock, and does not tell which runs were missed."""
        return (self.covered or schedule.added) > now + CLOCK_SKEW


class ScheduleBook:
    def __init__(self, location: str | None) -> None:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        self.root = canonical(location or str(state / "rehear" / "schedules"))
        self._store = store_for(self.root)

    def names(self) -> list[str]:
        files = (file.uri.removeprefix(f"{self.root}/") for file in self._store.list(self.root))
        return sorted(file.partition("/")[0] for file in files if file.partition("/")[2] == "schedule.json")

    def schedule(self, name: str) -> Schedule:
        if schedule := self._read(name, "schedule.json", Schedule):
            return schedule
        raise InputError(f"{self.root} has no schedule {name}: `rehear schedule list` shows them")

    def history(self, name: str) -> History:
        return self._read(name, "history.json", History) or History()

    def check_addable(self, schedule: Schedule, *, replace: bool) -> None:
        self._uri(schedule.name, "schedule.json")
        schedule.next_after(schedule.added)
        if not replace and schedule.name in self.names():
            raise InputError(f"there is already a schedule {schedule.name}: --replace changes it")

    def add(self, schedule: Schedule, *, replace: bool) -> None:
        self.check_addable(schedule, replace=replace)
        self._write(schedule.name, "schedule.json", schedule)

    def record(self, name: str, history: History) -> None:
        if name in self.names():
            self._write(name, "history.json", history)

    def remove(self, name: str) -> None:
        if name not in self.names():
            self.schedule(name)
        self._store.delete([self._uri(name, "history.json"), self._uri(name, "schedule.json")])

    def running(self, name: str) -> AbstractContextManager[Callable[[], None]]:
        return hold_lease(self._uri(name, "lease"), "another run", f"schedule {name}")

    def _uri(self, name: str, file: str) -> str:
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name!r} cannot name a schedule: use up to 63 letters, digits, `_`, `.` and `-`"
            )
        return f"{self.root}/{name}/{file}"

    def _write(self, name: str, file: str, content: BaseModel) -> None:
        self._store.write({self._uri(name, file): content.model_dump_json(indent=2).encode()}, self.root)

    def _read(self, name: str, file: str, kind: type[_Stored]) -> _Stored | None:
        uri = self._uri(name, file)
        try:
            values = json.loads(self._store.read(uri))
            if values["version"] > SCHEDULE_VERSION:
                raise InputError(f"{uri} was written by a newer Rehear: upgrade this one")
            return kind(**values)
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{uri} is damaged: {error}") from error
