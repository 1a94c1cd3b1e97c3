"""What the page sends when a reviewer names a speaker, or gives a segment to another."""

from collections.abc import Sequence
from datetime import UTC, datetime

from pydantic import Field

from asr.records import Segment
from jobs.results.corrections import Correction, EditConflictError
from jobs.results.speaker_names import names_at
from jobs.review.archive import Archive
from jobs.review.edits import SegmentPlace, tidied
from jobs.review.history import Change

LONGEST_NAME = 100


class SpeakerEdit(SegmentPlace):
    """`replaces` is the speaker that the reviewer saw. An empty `name` brings back the machine's.

    With `everywhere`, it holds for all of that speaker's segments in the recording. That may take the
    name of another speaker only with `merges`.
    """

    name: str = Field(max_length=LONGEST_NAME)
    replaces: str | None = None
    everywhere: bool = False
    merges: bool = False


def save_speaker(archive: Archive, edit: SpeakerEdit) -> Change:
    """Raises EditConflictError unless it is as the reviewer saw it."""
    recording, name, now = archive.recording(edit.uri), tidied(edit.name), datetime.now(UTC)
    segments = recording.segments
    chosen = [each for each in segments if (each.channel, each.speaker) == (edit.channel, edit.replaces)]
    own = [each for each in chosen if (each.start_s, each.end_s) == (edit.start_s, edit.end_s)]
    if not own or edit.source_version != recording.row["source_version"]:
        raise EditConflictError("this segment or its speaker has changed since you opened it")
    others = {each.speaker for each in segments if each.channel == edit.channel} - {edit.replaces}
    if edit.everywhere and name in others and not edit.merges:
        whose = edit.replaces or "the unnamed speaker"
        raise EditConflictError(f"{name} is another speaker, who would get all segments of {whose}")

    new = [
        Correction(edit.uri, each.channel, each.start_s, each.end_s, name, edit.source_version, now)
        for each in (chosen if edit.everywhere else own)
    ]
    old, rests = displaced_names(segments, recording.names, new)
    change = Change(archive.names, old, [*rests, *(new if name else [])])
    archive.names.replace(change.old, change.new)
    return change


def displaced_names(
    segments: Sequence[Segment], names: Sequence[Correction], new: Sequence[Correction]
) -> tuple[list[Correction], list[Correction]]:
    """Those that give way to `new`, and rows for their other segments, if those were cut anew since."""
    old = [each for each in names if any(map(each.clashes_with, new))]
    spans = [(each.channel, each.start_s, each.end_s) for each in segments]
    found = zip(spans, names_at(spans, old), strict=True)
    rests = (Correction(new[0].uri, *span, name, *new[0][5:]) for span, name in found if name)
    return old, [each for each in rests if not any(map(each.clashes_with, new))]
