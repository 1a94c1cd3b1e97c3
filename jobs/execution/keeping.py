"""Keeps what people did in force while a job replaces transcripts.

Corrections reach the new transcript's `source_version` before that is written, and leave the old one after.
So they hold at every moment, and a crash leaves at most a copy.
"""

import re
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain

import pyarrow as pa
import pyarrow.compute as pc

from asr.records import Redaction, Transcript
from asr.redaction.removal import UNTYPED, Spans, removed
from jobs.planning.recipe import with_speakers
from jobs.planning.task import Task
from jobs.redaction.marks import Marks
from jobs.redaction.resilenced import Resilenced
from jobs.results.carrying import Carrying, cut_at_names
from jobs.results.changes import Changes
from jobs.results.corrections import Correction, Corrections
from jobs.results.dataset import Dataset
from jobs.results.likeness import SOUND, Delay, delays, still_said
from jobs.results.rows import Row, build_tables, own_columns
from jobs.results.schema import FAILED
from jobs.results.speaker_names import speaker_corrections
from jobs.results.transcripts import StoredTranscripts, Transcripts
from jobs.storage import store_for
from jobs.storage.excerpts import file_of
from jobs.storage.store import StoredFile

_LOOKING_TIME_SHARE = 0.02
_ROW_COLUMNS = ["uri", "status", "source_version", "file_version"]


class Keeper:
    """Needs the lease. Call `settle` before and after each round of work, once the writer is flushed."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self._started = dataset, datetime.now(UTC)
        self._tables = Corrections(dataset.root), speaker_corrections(dataset.root)
        self._stored, self._marks = StoredTranscripts(dataset), Marks(dataset.root)
        self._versions: dict[str, set[str | None]] = {}
        self._owners: dict[str | None, set[str]] = {}
        self._rows: dict[str, Row] = {}
        self._read: dict[StoredFile, list[Row]] = {}
        self._read_for: set[str] = set()
        self._look_due = 0.0
        self._carried: set[Correction] = set()
        self.newly_silenced = Resilenced(dataset)
        self.restored = self.out_of_force = self.unnamed = 0

    def carried_over(self, tasks: Sequence[Task], changes: Changes) -> Changes:
        """New transcripts with the speakers and redactions of those that they replace. Stores corrections."""
        if time.monotonic() >= self._look_due and any(task.has_transcript for task in tasks):
            self._look()
        by_uri, rebuilt, transcripts = {task.uri: task for task in tasks}, [], None
        for head in changes.tables["recordings"].select([*_ROW_COLUMNS, "silenced"]).to_pylist():
            task, version = by_uri[head["uri"]], head["source_version"]
            is_reviewed = task.uri in self._versions or self._owners.keys() & {version, head["file_version"]}
            is_carried = task.has_transcript and (task.speakers or task.is_silenced or head["silenced"])
            if head["status"] == FAILED or not (is_reviewed or is_carried or version in self._marks):
                continue
            transcripts = transcripts or Transcripts(changes.tables)
            row, new = transcripts.of(task.uri)
            kept = removed(new, self._marks.of(version, new)) if version in self._marks else new
            if task.has_transcript:
                kept = self._carry(task, row, self._with_redactions(task, row, kept))
            if is_reviewed and version != task.source_version and self._gather(task, row, kept):
                names = self._tables[1].of(task.uri, version)
                kept = replace(kept, segments=tuple(cut_at_names(kept.segments, names)))
            if kept != new:
                rebuilt.append((own_columns(row), kept))
        if not rebuilt:
            return changes
        uris, own = pa.array([row["uri"] for row, _ in rebuilt]), build_tables(rebuilt)
        others = {name: t.filter(pc.invert(pc.is_in(t["uri"], uris))) for name, t in changes.tables.items()}
        return Changes(changes.index, {name: pa.concat_tables([others[name], own[name]]) for name in own})

    def settle(self) -> None:
        """Drop what was carried, bring back what was left behind by mistake, and count the rest."""
        self._drop(self._carried)
        self._carried, self._stored = set(), StoredTranscripts(self._dataset)
        self._look()
        self._rows, self.out_of_force = {row["uri"]: row for row in self._reviewed_rows()}, 0
        for uri, row in self._rows.items():
            for version in self._versions[uri] - {row["source_version"]}:
                self._settle_left(row, version)

    def _settle_left(self, row: Row, version: str | None) -> None:
        uri = row["uri"]
        left = self._of(uri, version)
        if any(unjudged := [list(filter(self._is_unjudged, own)) for own in left]):
            self._drop(self._copy(unjudged, row, self._stored.of(uri, row["part"])[1]))
            left = self._of(uri, version)
        if version in (self._rows.get(other, row)["source_version"] for other in self._owners[version]):
            return  # They hold where that sound lies now.
        # A job that was stopped leaves the originals of what it had carried.
        copies = {(each.text, each.corrected_at) for each in chain(*self._of(uri, row["source_version"]))}
        self.out_of_force += sum((each.text, each.corrected_at) not in copies for each in chain(*left))

    def _drop(self, gone: set[Correction]) -> None:
        for table in self._tables:
            table.merge(gone, [])

    def _is_unjudged(self, each: Correction) -> bool:
        """`_carry` has judged the others by their sound, which is the better evidence."""
        is_of_sound = (each.source_version or "").startswith(SOUND)
        return not is_of_sound or self._started <= each.corrected_at <= datetime.now(UTC)

    def _look(self) -> None:
        """Reviewers may be at work, so this is repeated as often as is cheap."""
        started = time.monotonic()
        self._versions, self._owners = defaultdict(set), defaultdict(set)
        for rows in (rows for table in self._tables for rows in table.tables()):
            for row in rows.group_by(["uri", "source_version"], use_threads=False).aggregate([]).to_pylist():
                self._versions[row["uri"]].add(row["source_version"])
                self._owners[row["source_version"]].add(row["uri"])
        self._look_due = started + (time.monotonic() - started) / _LOOKING_TIME_SHARE

    def _reviewed_rows(self) -> Iterator[Row]:
        """A part is read again only if it has changed, or more recordings have been reviewed."""
        known = self._read if self._read_for >= self._versions.keys() else {}
        self._read, self._read_for = {}, set(self._versions)
        for part, file in self._dataset.parts("recordings").items() if self._versions else ():
            if file not in known:
                rows = self._dataset.read_columns(file, _ROW_COLUMNS)
                is_reviewed = pa.array([uri in self._versions for uri in rows["uri"].to_pylist()], pa.bool_())
                known[file] = [row | {"part": part} for row in rows.filter(is_reviewed).to_pylist()]
            self._read[file] = known[file]
            yield from (
                row for row in known[file] if row["status"] != FAILED and row["uri"] in self._versions
            )

    def _with_redactions(self, task: Task, row: Row, new: Transcript) -> Transcript:
        """What was redacted stays so for as long as its sound is there, whatever is heard in it now."""
        if not (task.is_silenced or new.redactions):
            return new
        old_row, old = self._stored.of(task.uri, task.part)
        delay, carried = _delay(old_row, old, row, new), list[Redaction]()
        is_same_layout = len(old.loudness) == len(new.loudness) > 0
        for each in old.redactions:
            if each.kind == UNTYPED:  # It has now been heard, and searched.
                continue
            if (delay_s := delay(each.start_s, each.end_s)) is not None:
                moved = each._replace(start_s=max(each.start_s + delay_s, 0), end_s=each.end_s + delay_s)
                channels = {each.channel} if is_same_layout else {0, *(s.channel for s in new.segments)}
                carried += (moved._replace(channel=channel) for channel in channels)
        before, middles_s = Spans(carried), ((each.start_s + each.end_s) / 2 for each in new.redactions)
        if not all(before.between(at_s, at_s) for at_s in middles_s):
            self.newly_silenced.add(task.uri, row["job_id"])
        return removed(new, carried)

    def _carry(self, task: Task, row: Row, new: Transcript) -> Transcript:
        version, is_reviewed = row["source_version"], task.uri in self._versions
        corrections, names = (
            t.of(task.uri, task.source_version) if is_reviewed else [] for t in self._tables
        )
        if not (names or task.speakers or (corrections and version != task.source_version)):
            return new
        old_row, old = self._stored.of(task.uri, task.part)
        keeps_labels = (
            bool(task.speakers) and with_speakers(old_row["recipe"], task.speakers) == old_row["recipe"]
        )
        carrying = Carrying(old.segments, corrections, names, new.segments, _delay(old_row, old, row, new))
        if names or keeps_labels:
            segments, names = carrying.speakers(keeps_labels=keeps_labels)
            new = replace(new, segments=tuple(segments))
            self.unnamed += carrying.unnamed
        if version == task.source_version:
            self._tables[1].add([each for each in names if each not in carrying.held])
            return new
        for table, own in zip(self._tables, (carrying.corrections(), names), strict=True):
            table.merge([], [each._replace(source_version=version) for each in own])
        self._carried.update(carrying.held.keys() - carrying.lost(names))
        return new

    def _gather(self, task: Task, row: Row, new: Transcript) -> bool:
        """Whether any are found from this recording's earlier forms, or from where it lay before."""
        version, before = row["source_version"], self.restored
        for former in self._versions.get(task.uri, set()) - {version, task.source_version}:
            self._carried |= self._copy(self._of(task.uri, former), row, new)
        if version in self._versions.get(task.uri, ()):
            return True
        for mark in {version, row["file_version"]}:  # A move keeps the version by which format 2 knew it.
            for owner in sorted(self._owners.get(mark, set()) - {task.uri}):
                if not self._is_in_place(owner, mark):
                    self._copy(self._of(owner, mark), row, None if mark.startswith(SOUND) else new)
        return self.restored > before

    def _is_in_place(self, uri: str, version: str) -> bool:
        file, row = store_for(uri).stat(file_of(uri)), self._rows.get(uri)
        return bool(file and row and (file.version, version) == (_file_version(row), row["source_version"]))

    def _of(self, uri: str, version: str | None) -> list[list[Correction]]:
        """Corrections and names."""
        return [table.of(uri, version) for table in self._tables]

    def _copy(self, left: Sequence[list[Correction]], row: Row, held: Transcript | None) -> set[Correction]:
        """Puts in force for a row those that fit its transcript, or all. Returns the originals."""
        found = still_said(left[0], left[1], held.segments) if held else {*left[0], *left[1]}
        place = {"uri": row["uri"], "source_version": row["source_version"]}
        for table, own in zip(self._tables, left, strict=True):
            table.merge([], [each._replace(**place) for each in own if each in found])
        self.restored += len(found)
        return found


def _file_version(row: Row) -> str | None:
    return row["file_version"] or row["source_version"]


def _delay(old_row: Row, old: Transcript, row: Row, new: Transcript) -> Delay:
    is_same_file = row["file_version"] == _file_version(old_row) or (
        row["digest"] and row["digest"] == old_row["digest"]
    )
    old_track, track = (re.findall(r" track=(\S+)", each["recipe"] or "") for each in (old_row, row))
    if (is_same_file and old_track == track) or row["source_version"] == old_row["source_version"]:
        return lambda *_: 0.0
    return delays(old, new, row["uri"])
