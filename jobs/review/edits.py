"""What the page sends when a reviewer saves or undoes, and how it reaches the table."""

import re
from datetime import UTC, datetime
from typing import Annotated

from pydantic import AwareDatetime, BaseModel, Field

from asr.errors import InputError
from jobs.results.corrections import Correction, EditConflictError
from jobs.review.archive import Archive

LONGEST_TEXT = 10_000
_END_SLACK_S = 1.0

Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Edit(BaseModel):
    """Without a `text`, the span goes back to the machine's.

    `replaces` is the `corrected_at` of the correction that the reviewer saw there, if any.
    """

    uri: str
    source_version: str | None
    channel: int = Field(ge=0)
    start_s: Time
    end_s: Time
    text: str | None = Field(max_length=LONGEST_TEXT)
    replaces: AwareDatetime | None = None


def tidied(text: str) -> str:
    """On one line, without control characters."""
    return " ".join(re.sub(r"[\x00-\x1f\x7f\ud800-\udfff]", " ", text).split())


def save_edit(archive: Archive, edit: Edit) -> Correction | None:
    """Raises EditConflictError if the span is no longer as the reviewer saw it."""
    row = archive.row(edit.uri)
    if not edit.start_s <= edit.end_s <= row["duration_s"] + _END_SLACK_S:
        raise InputError(f"{edit.start_s:g} to {edit.end_s:g} s is not a span of {edit.uri}")
    if edit.channel >= row["channels"]:
        raise InputError(f"{edit.uri} has no channel {edit.channel}")
    if edit.source_version != row["source_version"]:
        raise EditConflictError(f"the audio of {edit.uri} has changed, and was transcribed again")
    place = (edit.uri, edit.channel, edit.start_s, edit.end_s)
    new = Correction(*place, tidied(edit.text or ""), edit.source_version, datetime.now(UTC))
    seen = [each for each in archive.corrections.of(edit.uri, edit.source_version) if each.clashes_with(new)]
    if [each.corrected_at for each in seen] != ([edit.replaces] if edit.replaces else []):
        raise EditConflictError("someone else has corrected this segment since you opened it")
    archive.corrections.replace(seen, [] if edit.text is None else [new])
    return None if edit.text is None else new
