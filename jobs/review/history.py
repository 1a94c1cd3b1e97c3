"""The rows that each save took out and put in, so that it can be undone exactly."""

import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from jobs.results.corrections import Correction, Corrections, EditConflictError


class Change(NamedTuple):
    """To one recording."""

    table: Corrections
    old: Sequence[Correction]
    new: Sequence[Correction]


def latest(corrections: Sequence[Correction]) -> datetime | None:
    return max((each.corrected_at for each in corrections), default=None)


class History:
    """It lasts as long as the server, and so as long as the page's token."""

    def __init__(self) -> None:
        self._changes: dict[str, Change] = {}

    def add(self, change: Change) -> str:
        """Returns its name."""
        self._changes[name := secrets.token_hex(8)] = change
        return name

    def undo(self, names: Sequence[str]) -> Sequence[Correction]:
        """Takes back successive changes of one segment in one step, and returns the rows that are back."""
        if not (changes := [self._changes[name] for name in names if name in self._changes]):
            raise EditConflictError("the server does not know this edit")
        old = {each for change in changes for each in change.old}
        new = {each for change in changes for each in change.new}
        table, leaving, coming = changes[0].table, new - old, old - new
        row = next(iter(leaving), None)
        if row and leaving - set(table.of(row.uri, row.source_version)):
            raise EditConflictError("someone else has changed it since")
        table.replace(leaving, coming)
        return list(coming)
