"""Keeps a job's exported files in step with DEST.

What is due follows from comparing DEST with a ledger, never from what this run transcribed, and a file
enters the ledger only after it is written. So the next run makes up for a crash at any point.
"""

import hashlib
import logging
import os
import shlex
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import pyarrow as pa

from jobs.analysis.export.edited import digest, has_unsaved_edits, wording_digest
from jobs.analysis.export.files import Written, exported_texts, list_recordings, write_files
from jobs.analysis.export.names import name_recordings, shared_folder
from jobs.analysis.stored import StoredResults
from jobs.execution.export_ledger import Delivered, ExportLedger, is_version_1
from jobs.spec import JobSpec
from jobs.storage import store_for
from jobs.storage.lease import hold_lease
from jobs.storage.store import StorageError

log = logging.getLogger(__name__)

_SAVE_INTERVAL_S = 60.0
_MOST_FAILURES_IN_A_ROW = 20
_PARALLEL_READS = 8
_IMPORTABLE = ("srt", "vtt", "txt")
_STAMPED_COLUMNS = ("job_id", "processed_at", "recipe", "metadata", "text")
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass
class DeliveryCounts:
    """Of files."""

    written: int = 0
    removed: int = 0
    failed: int = 0


def deliver_exports(spec: JobSpec) -> DeliveryCounts:
    """Write the files that are new, changed or missing, and remove those of recordings that are gone."""
    counts = DeliveryCounts()
    with _listed(spec) as (results, shared):
        for file_format in spec.export:
            ledger = ExportLedger(results.scratch, spec.out, spec.export_folder, file_format)
            if shared:
                ledger.root = _root(shared, spec.sources, ledger.root)
            name_recordings(results.scratch, file_format, ledger.root or "")
            # Before anything is written, since another recording may take over a name.
            for entries in ledger.pop_stale():
                _remove(entries, spec, counts)
            ledger.save()
            _record(_write_due(results, ledger, file_format, spec), ledger, spec, counts)
    return counts


def upgrade_ledgers(spec: JobSpec) -> None:
    """Version 1 does not say what was written. The transcripts tell, until a job replaces them."""
    folder = spec.export_folder
    if old := [each for each in spec.export if each in _IMPORTABLE and is_version_1(spec.out, folder, each)]:
        with _listed(spec) as (results, _):
            for file_format in old:
                ledger = ExportLedger(results.scratch, spec.out, folder, file_format)
                name_recordings(results.scratch, file_format, ledger.root or "")
                for part in results.parts:
                    current = ledger.compare(part)[1]
                    names = {uri: entry.name for uri, entry in current.items()}
                    for uri, texts in exported_texts(results, part, names, file_format):
                        digests = [wording_digest(text.encode()) for text in texts.values()]
                        ledger.put(uri, current[uri]._replace(digests=digests))
                ledger.save()


@contextmanager
def _listed(spec: JobSpec) -> Iterator[tuple[StoredResults, str]]:
    """DEST with its recordings' stamps, and the folder that they share."""
    with (
        hold_lease(f"{spec.out}/_rehear/exports/lease", "another job", f"the exports of {spec.out}"),
        StoredResults(spec.out) as results,
    ):
        columns = ["source_version", *_STAMPED_COLUMNS]
        yield results, list_recordings(results, columns, partial(_stamps, results))


def _stamps(results: StoredResults, rows: pa.Table) -> Iterator[str]:
    """Each changes with a transcript and with its corrections. Ledgers hold them, so the formula stays."""
    for row in rows.to_pylist():
        corrections, names = results.edits(row["uri"], row["source_version"])
        edited = sum(_microseconds(each.corrected_at) for each in (*corrections, *names))
        row["processed_at"] = row["processed_at"] and _microseconds(row["processed_at"])
        values = [*(row[column] for column in _STAMPED_COLUMNS), edited or None]
        stamped = "\x1f".join(str(value) for value in values if value is not None)
        yield hashlib.md5(stamped.encode(), usedforsecurity=False).hexdigest()


def _microseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def _root(shared: str, sources: Sequence[str], earlier: str | None) -> str:
    """The folder that all uris share, but none deeper than a source's or the earlier one, so names last."""
    folders = [_source_folder(source) for source in sources] + ([] if earlier is None else [earlier])
    return min([shared, *(folder for folder in folders if shared.startswith(folder))], key=len)


def _source_folder(source: str) -> str:
    before_pattern, pattern, _ = source.partition("*")
    return shared_folder([before_pattern]) if pattern else f"{source}/"


def _keep_edited(
    spec: JobSpec, entries: Mapping[str, Delivered], uri: str, file: str, new: bytes | None = None
) -> None:
    """Copies a file that is about to be replaced by `new`, or removed, if someone's work would go with it."""
    if not (entries[uri].digests and file in entries[uri].files):
        return
    store, target = store_for(spec.export_folder), f"{spec.export_folder}/{file}"
    try:
        content = store.read(target)
    except (FileNotFoundError, NotADirectoryError):
        return
    if content == new or not has_unsaved_edits(spec.out, uri, content, entries[uri].digests):
        return
    stem, _, extension = target.rpartition(".")
    kept = f"{stem}.edited-{digest(content)[:8]}.{extension}"
    store.write({kept: content}, os.path.dirname(kept))
    # The recording of a removed file may have moved, so its name has to find it.
    command = ["rehear", "correct", spec.out, kept, *([] if new is None else ["--recording", uri])]
    when = " while the results hold its recording" if new is None else ""
    advice = f" To import all its text{when}: {shlex.join(command)}" if extension in _IMPORTABLE else ""
    log.warning("%s was edited, and is kept as %s.%s", file, os.path.basename(kept), advice)


def _remove(entries: Mapping[str, Delivered], spec: JobSpec, counts: DeliveryCounts) -> None:
    folder, files = spec.export_folder, [(uri, file) for uri, own in entries.items() for file in own.files]

    def remove(uri: str, file: str) -> bool:
        try:
            _keep_edited(spec, entries, uri, file)
            store_for(folder).delete([f"{folder}/{file}"])
        except OSError as error:
            log.warning("An outdated export stays: %s", error)
            return False
        return True

    with ThreadPoolExecutor(_PARALLEL_READS) as pool:
        counts.removed += sum(pool.map(lambda each: remove(*each), files))


def _write_due(
    results: StoredResults, ledger: ExportLedger, file_format: str, spec: JobSpec
) -> Iterator[tuple[Written, Delivered]]:
    folder = spec.export_folder
    for part in results.parts:
        due, current = ledger.compare(part)
        due |= {uri: current[uri] for uri in _missing(current, folder)}
        names = {uri: entry.name for uri, entry in due.items()}
        written = write_files(results, part, names, file_format, folder, partial(_keep_edited, spec, due))
        yield from ((each, due[each.uri]) for each in written)


def _missing(entries: dict[str, Delivered], folder: str) -> set[str]:
    """The uris whose delivered files someone has deleted, or are SRT files that no player opens."""
    files = sorted((f"{folder}/{file}", uri) for uri, entry in entries.items() for file in entry.files)
    try:
        found = zip(files, store_for(folder).stat_sorted([file for file, _ in files]), strict=True)
        return {
            uri for (file, uri), stored in found if not stored or (file.endswith(".srt") and not stored.size)
        }
    except OSError as error:
        log.warning("Earlier exports cannot be looked up, and are taken to be there: %s", error)
        return set()


def _record(
    written: Iterator[tuple[Written, Delivered]], ledger: ExportLedger, spec: JobSpec, counts: DeliveryCounts
) -> None:
    saved, failures_in_a_row = time.monotonic(), 0
    try:
        for (uri, files, digests, error), entry in written:
            if error:
                log.warning("Not exported: %s", error)
                counts.failed += len(files)
                failures_in_a_row += 1
                if failures_in_a_row == _MOST_FAILURES_IN_A_ROW:
                    raise StorageError(f"the transcripts are stored, but exports keep failing: {error}")
                continue
            if surplus := sorted(set(entry.files) - set(files)):  # A new transcript may have fewer lattices.
                _remove({uri: entry._replace(files=surplus)}, spec, counts)
            ledger.put(uri, entry._replace(files=files, digests=digests))
            counts.written += len(files)
            failures_in_a_row = 0
            if time.monotonic() - saved >= _SAVE_INTERVAL_S:
                ledger.save()
                saved = time.monotonic()
    finally:
        ledger.save()
