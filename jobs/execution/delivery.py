"""Keeps a job's exported files in step with DEST.

What is due follows from comparing DEST with a ledger, never from what this run transcribed, and a file
enters the ledger only after it is written. So the next run makes up for a crash at any point.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

from duckdb import DuckDBPyConnection

from jobs.analysis.export.files import file_names, shared_folder, write_files
from jobs.analysis.stored import open_results
from jobs.execution.export_ledger import Delivered, ExportLedger
from jobs.results.schema import FAILED
from jobs.spec import JobSpec
from jobs.storage import store_for
from jobs.storage.lease import hold_lease
from jobs.storage.store import StorageError

log = logging.getLogger(__name__)

_SAVE_INTERVAL_S = 60.0
_MOST_FAILURES_IN_A_ROW = 20
_STAMPS = f"""
    SELECT uri, CASE WHEN status != '{FAILED}' THEN
        md5(concat_ws(chr(31), job_id, epoch_us(processed_at), recipe, metadata, text, corrected)) END
    FROM recordings LEFT JOIN (
        SELECT uri, sum(epoch_us(corrected_at)) AS corrected
        FROM (FROM corrections UNION ALL FROM speaker_corrections) GROUP BY uri
    ) USING (uri)
"""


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
        open_results(spec.out) as connection,
    ):
        stamps = dict(connection.sql(_STAMPS).fetchall())
        for file_format in spec.export:
            ledger = ExportLedger(spec.out, folder, file_format)
            if stamps:
                ledger.root = _root(list(stamps), spec.sources, ledger.root)
            names = file_names(list(stamps), file_format, ledger.root)
            names = {uri: name for uri, name in names.items() if stamps[uri]}
            _remove_stale(ledger, names, folder, counts)
            missing = _missing(ledger, folder)
            current = {uri for uri, entry in ledger.entries.items() if entry.stamp == stamps[uri]} - missing
            if due := {uri: name for uri, name in names.items() if uri not in current}:
                _write(connection, ledger, due, stamps, file_format, folder, counts)
    return counts


def _root(uris: Sequence[str], sources: Sequence[str], earlier: str | None) -> str:
    """The folder that all uris share, but none deeper than a source's or the earlier one, so names last."""
    folders = [_source_folder(source) for source in sources] + ([] if earlier is None else [earlier])
    shared = shared_folder(uris)
    return min([shared, *(folder for folder in folders if shared.startswith(folder))], key=len)


def _source_folder(source: str) -> str:
    before_pattern, pattern, _ = source.partition("*")
    return shared_folder([before_pattern]) if pattern else f"{source}/"


def _remove_stale(ledger: ExportLedger, names: dict[str, str], folder: str, counts: DeliveryCounts) -> None:
    """Before anything is written, since another recording may take over a name."""
    stale = [uri for uri, entry in ledger.entries.items() if names.get(uri) != entry.name]
    for uri in stale:
        _remove(ledger.entries.pop(uri).files, folder, counts)
    if stale:
        ledger.save()


def _remove(files: Sequence[str], folder: str, counts: DeliveryCounts) -> None:
    try:
        store_for(folder).delete([f"{folder}/{file}" for file in files])
    except OSError as error:
        log.warning("An outdated export stays: %s", error)
    else:
        counts.removed += len(files)


def _missing(ledger: ExportLedger, folder: str) -> set[str]:
    """The uris whose delivered files someone has deleted."""
    files = sorted((f"{folder}/{file}", uri) for uri, entry in ledger.entries.items() for file in entry.files)
    try:
        found = store_for(folder).stat_sorted([file for file, _ in files])
        return {uri for (_, uri), stored in zip(files, found, strict=True) if stored is None}
    except OSError as error:
        log.warning("Earlier exports cannot be looked up, and are taken to be there: %s", error)
        return set()


def _write(
    connection: DuckDBPyConnection,
    ledger: ExportLedger,
    names: dict[str, str],
    stamps: dict[str, str],
    file_format: str,
    folder: str,
    counts: DeliveryCounts,
) -> None:
    saved, failures_in_a_row = time.monotonic(), 0
    try:
        for uri, files, error in write_files(connection, names, file_format, folder):
            if error:
                log.warning("Not exported: %s", error)
                counts.failed += len(files)
                failures_in_a_row += 1
                if failures_in_a_row == _MOST_FAILURES_IN_A_ROW:
                    raise StorageError(f"the transcripts are stored, but exports keep failing: {error}")
                continue
            if uri in ledger.entries:  # A new transcript may have fewer lattices.
                _remove(sorted(set(ledger.entries[uri].files) - set(files)), folder, counts)
            ledger.entries[uri] = Delivered(names[uri], stamps[uri], files)
            counts.written += len(files)
            failures_in_a_row = 0
            if time.monotonic() - saved >= _SAVE_INTERVAL_S:
                ledger.save()
                saved = time.monotonic()
    finally:
        ledger.save()
