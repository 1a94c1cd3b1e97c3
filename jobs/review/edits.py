"""What the page sends when a reviewer saves, and how it reaches the table."""

import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field

from asr.errors import InputError
from jobs.results.corrections import Correction, EditConflictError
from jobs.review.archive import Archive
from jobs.review.checked import checked_parts
from jobs.review.history import Change, latest
from jobs.storage.excerpts import split_excerpt

LONGEST_TEXT = 10_000
_MOST_SPANS = 1000
_END_SLACK_S = 1.0

Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class SegmentPlace(BaseModel):
    uri: str
    source_version: str | None
    channel: int = Field(ge=0)
    start_s: Time
    end_s: Time


class Edit(SegmentPlace):
    """Without a `text`, the span goes back to the machine's.

    `heard` are the parts that were listened to, now or before, unless that is all of it.
    `replaces` is the latest `corrected_at` that the reviewer saw there, if any.
    """

    text: str | None = Field(max_length=LONGEST_TEXT)
    heard: list[tuple[Time, Time]] | None = Field(None, max_length=_MOST_SPANS)
    replaces: AwareDatetime | None = None


def tidied(text: str) -> str:
    """On one line, without control characters."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", text).split())


def save_edit(archive: Archive, edit: Edit) -> Change:
    """Raises EditConflictError unless the span is as the reviewer saw it."""
    recording = archive.recording(edit.uri)
    row = recording.row
    first_s, _ = split_excerpt(edit.uri)[1] or (0.0, None)
    if not edit.start_s <= edit.end_s <= first_s + row["duration_s"] + _END_SLACK_S:
        raise InputError(f"{edit.start_s:g} to {edit.end_s:g} s is not a span of {edit.uri}")
    if edit.channel >= row["channels"]:
        raise InputError(f"{edit.uri} has no channel {edit.channel}")
    if edit.source_version != row["source_version"]:
        raise EditConflictError(f"the audio of {edit.uri} has changed, and was transcribed again")
    place = (edit.uri, edit.channel, edit.start_s, edit.end_s)
    whole = Correction(*place, tidied(edit.text or ""), edit.source_version, datetime.now(UTC))
    seen = [each for each in recording.corrections if each.clashes_with(whole)]
    if latest(seen) != edit.replaces:
        raise EditConflictError("someone else has corrected this segment since you opened it")
    new = [] if edit.text is None else checked_parts(recording, whole, edit.heard)
    archive.corrections.replace(seen, new, within=whole)
    return Change(archive.corrections, seen, new)
