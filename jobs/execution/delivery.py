"""Keeps a job's exported files in step with DEST.

What is due follows from comparing DEST with a ledger, never from what this run transcribed, and a file
enters the ledger only after it is written. So the next run makes up for a crash at any point.
"""

import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial

import pyarrow as pa

from jobs.analysis.export.files import Written, list_recordings, write_files
from jobs.analysis.export.names import name_recordings, shared_folder
from jobs.analysis.stored import StoredResults
from jobs.execution.export_ledger import Delivered, ExportLedger
from jobs.spec import JobSpec
from jobs.storage import store_for
from jobs.storage.lease import hold_lease
from jobs.storage.store import StorageError

log = logging.getLogger(__name__)

_SAVE_INTERVAL_S = 60.0
_MOST_FAILURES_IN_A_ROW = 20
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
    counts, folder = DeliveryCounts(), spec.export_folder
    with (
        hold_lease(f"{spec.out}/_rehear/exports/lease", "another job", f"the exports of {spec.out}"),
        StoredResults(spec.out) as results,
    ):
        shared = list_recordings(results, ["source_version", *_STAMPED_COLUMNS], partial(_stamps, results))
        for file_format in spec.export:
            ledger = ExportLedger(results.scratch, spec.out, folder, file_format)
            if shared:
                ledger.root = _root(shared, spec.sources, ledger.root)
            name_recordings(results.scratch, file_format, ledger.root or "")
            # Before anything is written, since another recording may take over a name.
            for files in ledger.pop_stale():
                _remove(files, folder, counts)
            ledger.save()
            _record(_write_due(results, ledger, file_format, folder), ledger, folder, counts)
    return counts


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


def _remove(files: Sequence[str], folder: str, counts: DeliveryCounts) -> None:
    try:
        store_for(folder).delete([f"{folder}/{file}" for file in files])
    except OSError as error:
        log.warning("An outdated export stays: %s", error)
    else:
        counts.removed += len(files)


def _write_due(
    results: StoredResults, ledger: ExportLedger, file_format: str, folder: str
) -> Iterator[tuple[Written, Delivered]]:
    for part in results.parts:
        due, current = ledger.compare(part)
        due |= {uri: current[uri] for uri in _missing(current, folder)}
        names = {uri: entry.name for uri, entry in due.items()}
        yield from ((each, due[each.uri]) for each in write_files(results, part, names, file_format, folder))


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
    written: Iterator[tuple[Written, Delivered]], ledger: ExportLedger, folder: str, counts: DeliveryCounts
) -> None:
    saved, failures_in_a_row = time.monotonic(), 0
    try:
        for (uri, files, error), entry in written:
            if error:
                log.warning("Not exported: %s", error)
                counts.failed += len(files)
                failures_in_a_row += 1
                if failures_in_a_row == _MOST_FAILURES_IN_A_ROW:
                    raise StorageError(f"the transcripts are stored, but exports keep failing: {error}")
                continue
            if surplus := sorted(set(entry.files) - set(files)):  # A new transcript may have fewer lattices.
                _remove(surplus, folder, counts)
            ledger.put(uri, entry._replace(files=files))
            counts.written += len(files)
            failures_in_a_row = 0
            if time.monotonic() - saved >= _SAVE_INTERVAL_S:
                ledger.save()
                saved = time.monotonic()
    finally:
        ledger.save()
