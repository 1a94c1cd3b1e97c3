"""Redacts recordings that DEST already holds, with their corrections, and leaves no copy behind."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from typing import NamedTuple, Self

from asr.errors import InputError
from asr.records import Seconds, Transcript
from asr.redaction.removal import TAG, removed, untyped
from asr.redaction.rules import Rules
from jobs.execution.delivered_edits import import_edits
from jobs.execution.delivery import redeliver
from jobs.execution.withdrawal import withdraw
from jobs.planning.recipe import without_terms
from jobs.redaction.marks import Marks
from jobs.redaction.policy import parted
from jobs.redaction.resilenced import Resilenced
from jobs.redaction.typed import as_corrected, redacted_corrections, redactor_for
from jobs.results.changes import PUT, Changes
from jobs.results.corrections import Correction, Corrections
from jobs.results.dataset import Dataset
from jobs.results.purging import purging
from jobs.results.rows import Row, build_tables, own_columns
from jobs.results.schema import FAILED
from jobs.results.speaker_names import speaker_corrections
from jobs.results.transcripts import StoredTranscripts
from jobs.results.writer import Writer
from jobs.search.index.upkeep import keeping_index
from jobs.storage import canonical
from jobs.storage.excerpts import start_of
from jobs.storage.lease import hold_lease

log = logging.getLogger(__name__)

_NO_TRANSCRIPT = Transcript(0.0, 0, 0, None, ())
COST = 0.03
"""Beside that of transcribing."""


class Stored(NamedTuple):
    """A recording as DEST has it. One that was pruned has no `part`, and only its corrections."""

    uri: str
    part: int | None
    row: Row
    transcript: Transcript = _NO_TRANSCRIPT
    corrections: Sequence[Correction] = ()
    names: Sequence[Correction] = ()
    secrets: str | None = None
    """What the job's manifest has in the named columns."""

    @property
    def cost(self) -> float:
        return max(self.transcript.duration_s * COST, 1.0)

    def split(self, shares: int) -> list[Self]:
        return [self]


class Rewritten(NamedTuple):
    """`texts` are the corrections and speakers' names that change, each with what replaces it."""

    recording: Stored
    texts: dict[Correction, Correction]
    is_changed: bool


def redacted(stored: Stored, rules: Rules) -> Rewritten:
    redactor, row, machine = redactor_for(rules), stored.row, stored.transcript
    metadata, secrets = parted(row.get("metadata"), rules.columns)
    known = f"{secrets or ''}\n{stored.secrets or ''}".split("\n")
    in_force = [each for each in stored.corrections if each.source_version == row.get("source_version")]
    readings = [machine, as_corrected(machine, in_force)] if in_force else [machine]
    findings = redactor.find(readings, known, origin_s := start_of(stored.uri))
    if row.get("typed_version") and machine.segments and machine.redacted_for != rules.name:
        findings.redactions.extend(untyped(readings[-1], origin_s))  # What was heard there is not stored.
    clean = redactor.without(machine, findings)
    texts = _in_spans(in_force, row, replace(machine, redactions=clean.redactions))
    # Those of audio that has changed or gone can only be read on their own.
    others = sorted(set(stored.corrections) - set(in_force), key=lambda each: each.source_version or "")
    for own in (list(own) for _, own in groupby(others, lambda each: each.source_version)):
        alone = as_corrected(replace(_NO_TRANSCRIPT, language=machine.language), own)
        found = redactor.find([alone], [*known, *findings.names.texts]).redactions
        texts.update(zip(own, redacted_corrections((), own, found), strict=True))
    speakers = sorted({each.text for each in stored.names})
    if machine.redacted_for == rules.name:  # These were named since, on purpose.
        speakers = [name for name in speakers if TAG.match(name) or findings.names.occur_in(name.split())]
    labels = redactor.labels(speakers, findings)
    texts |= {each: each._replace(text=labels[each.text]) for each in stored.names if each.text in labels}
    recipes = {key: without_terms(row[key]) for key in ("recipe", "base_recipe") if row.get(key)}
    return _rewritten(stored, row | recipes | {"metadata": metadata}, clean, texts)


def store(root: str, writer: Writer, results: Sequence[Rewritten]) -> None:
    """Call within `purging`. The rows say that a recording is done, so they come last."""
    if changed := [each.recording.uri for each in results if each.is_changed]:
        withdraw(root, changed)
    _rewrite(root, {old: new for each in results for old, new in each.texts.items()})
    if kept := [each.recording for each in results if each.recording.part is not None]:
        index = [{"uri": each.uri, "part": each.part, "action": PUT} for each in kept]
        rows = ((each.row, None if each.row["status"] == FAILED else each.transcript) for each in kept)
        writer.add(Changes.of(index, build_tables(rows)))
    writer.flush()


def clear_traces(dataset: Dataset, due: Resilenced) -> None:
    """With the lease held: of recordings whose new transcripts have more redacted than their former ones."""
    if homes := due.homes():
        try:
            import_edits(dataset.root, homes)
        except InputError as error:  # Their rows are stored, so the words must go.
            log.warning("Removed with the words that are now redacted: %s", error.__cause__ or error)
        stored, edits = StoredTranscripts(dataset), Corrections(dataset.root).by_recording()
        texts: dict[Correction, Correction] = {}
        for uri in (uri for uri in homes if uri in edits):
            texts |= _in_spans(edits[uri], *stored.of(uri, homes[uri]))
        with purging(dataset, homes.values()):
            withdraw(dataset.root, homes)
            _rewrite(dataset.root, texts)
        redeliver(dataset.root)
    due.clear()


def add_span(dest: str, uri: str, channel: int | None, start_s: Seconds, end_s: Seconds) -> None:
    """Redacts a reviewer's span for good. Raises if a job is writing to DEST.

    All channels are silenced, so their words all go, whichever `channel` it was chosen on.
    """
    dataset = Dataset(root := canonical(dest))
    with (
        hold_lease(dataset.lease_uri, "a reviewer's redaction", root) as confirm_lease,
        keeping_index(root),
        Writer(dataset, confirm_lease) as writer,
    ):
        part = _part_of(dataset, uri)
        row, machine = (
            ({}, _NO_TRANSCRIPT) if part is None else StoredTranscripts(dataset, ["lattices"]).of(uri, part)
        )
        if part is None or row["status"] == FAILED:
            raise InputError(f"{dest} has no transcript of {uri}")
        if not 0 <= start_s < end_s < math.inf:
            raise InputError(f"a span cannot run from {start_s:g} s to {end_s:g} s")
        import_edits(root, [uri])
        (marks := Marks(root)).add(row["source_version"], start_s, end_s)
        clean = removed(machine, marks.of(row["source_version"], machine))
        own = Corrections(root).of(uri, row["source_version"])
        texts = _in_spans(own, row, replace(machine, redactions=clean.redactions))
        with purging(dataset, [part]):
            store(root, writer, [_rewritten(Stored(uri, part, row, machine), row, clean, texts)])
    redeliver(root)


def _in_spans(edits: Sequence[Correction], row: Row, machine: Transcript) -> dict[Correction, Correction]:
    """The corrections in force, each with what the transcript's redactions leave of it."""
    own = [each for each in edits if each.source_version == row.get("source_version")]
    return dict(zip(own, redacted_corrections(machine.segments, own, machine.redactions), strict=True))


def _rewrite(root: str, texts: dict[Correction, Correction]) -> None:
    changed = {old.untimed: new for old, new in texts.items() if old != new}
    for table in Corrections(root), speaker_corrections(root):
        table.rewrite({each.uri for each in changed}, lambda rows: [changed.get(r.untimed, r) for r in rows])


def _part_of(dataset: Dataset, uri: str) -> int | None:
    for part, file in dataset.parts("recordings").items():
        if uri in dataset.read_columns(file, ["uri"])["uri"].to_pylist():
            return part
    return None


def _rewritten(old: Stored, row: Row, clean: Transcript, texts: dict[Correction, Correction]) -> Rewritten:
    texts = {before: after for before, after in texts.items() if before != after}
    is_changed = (
        bool(texts)
        or row != old.row
        or replace(clean, redacted_for=old.transcript.redacted_for) != old.transcript
    )
    row = own_columns(row)
    if is_changed and row.get("processed_at"):
        # Readers know a transcript by this time, and a retention period runs from it.
        row["processed_at"] += timedelta(microseconds=1)
    return Rewritten(Stored(old.uri, old.part, row, clean), texts, is_changed)
