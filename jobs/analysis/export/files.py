"""Writes one file a recording, a part of DEST at a time. What concerns all recordings is kept on disk."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import pyarrow as pa

from asr.errors import InputError
from asr.lattice.slf import format_slf
from jobs.analysis.export.edited import digest
from jobs.analysis.export.formats import WRITERS
from jobs.analysis.export.names import name_recordings, shared_folder
from jobs.analysis.stored import StoredResults
from jobs.results.schema import FAILED
from jobs.storage import canonical, store_for

_PARALLEL_WRITES = 8
_BATCH_FILES, _BATCH_BYTES = 64, 16 << 20


class ExportCounts(NamedTuple):
    files: int
    failed_recordings: int


class Written(NamedTuple):
    """A recording's files, relative to the folder. With an `error`, only some of them may be there."""

    uri: str
    files: list[str]
    digests: list[str]
    error: OSError | None


def export_files(dest: str, file_format: str, folder: str) -> ExportCounts:
    """A recording without speech gets a file without text, and a failed one gets none."""
    folder, files = canonical(folder), 0
    with StoredResults(dest) as results:
        if file_format == "slf" and not results.has_rows("lattices"):
            raise InputError("these results hold no lattices: transcribe with --lattices")
        database = results.scratch
        name_recordings(database, file_format, list_recordings(results))
        for part in results.parts:
            names = database.execute("SELECT uri, name FROM recordings WHERE part = ? AND NOT failed", [part])
            for written in write_files(results, part, dict(names), file_format, folder):
                if written.error:
                    raise written.error
                files += len(written.files)
        return ExportCounts(
            files, database.execute("SELECT count(*) FROM recordings WHERE failed").fetchone()[0]
        )


def list_recordings(
    results: StoredResults,
    columns: Sequence[str] = (),
    stamps: Callable[[pa.Table], Iterable[str]] | None = None,
) -> str:
    """Fills the scratch table `recordings`, and gives the folder that all share. `stamps` read `columns`."""
    results.scratch.executescript(
        """CREATE TABLE recordings (uri TEXT, part INT, failed INT, stamp TEXT, name TEXT, folded TEXT);
        CREATE INDEX parts ON recordings (part)"""
    )
    for part in results.parts:
        for rows in results.listing(part, ["uri", "status", *columns]):
            failed = (status == FAILED for status in rows["status"].to_pylist())
            own = zip(
                rows["uri"].to_pylist(), failed, stamps(rows) if stamps else [""] * len(rows), strict=True
            )
            results.scratch.executemany(f"INSERT INTO recordings VALUES (?, {part}, ?, ?, '', '')", own)
    return shared_folder(
        filter(None, results.scratch.execute("SELECT min(uri), max(uri) FROM recordings").fetchone())
    )


def write_files(
    results: StoredResults,
    part: int,
    names: Mapping[str, str],
    file_format: str,
    folder: str,
    before_write: Callable[[str, str, bytes], None] = lambda *_: None,
) -> Iterator[Written]:
    """Export those of a part's recordings that are in `names`. Each file appears whole or not at all.

    `before_write` gets the recording's uri, the file and its new content.
    """
    store = store_for(folder)

    def write(recording: tuple[str, dict[str, str]]) -> Written:
        uri, texts = recording
        files, digests = [f"{name}.{file_format}" for name in texts], []
        try:
            for file, text in zip(files, texts.values(), strict=True):
                target, content = f"{folder}/{file}", text.encode()
                before_write(uri, file, content)
                store.write({target: content}, os.path.dirname(target))
                digests.append(digest(content))
        except OSError as error:
            return Written(uri, files, digests, error)
        return Written(uri, files, digests, None)

    recordings = exported_texts(results, part, names, file_format)
    with ThreadPoolExecutor(_PARALLEL_WRITES) as writers:
        while batch := list(_batch(recordings)):
            yield from writers.map(write, batch)


def _batch(recordings: Iterator[tuple[str, dict[str, str]]]) -> Iterator[tuple[str, dict[str, str]]]:
    size = 0
    for uri, texts in islice(recordings, _BATCH_FILES):
        yield uri, texts
        if (size := size + sum(map(len, texts.values()))) >= _BATCH_BYTES:
            return


def exported_texts(
    results: StoredResults, part: int, names: Mapping[str, str], file_format: str
) -> Iterator[tuple[str, dict[str, str]]]:
    if file_format != "slf":
        for recording in results.recordings(part, list(names), corrected=True):
            uri = recording.row["uri"]
            yield uri, {names[uri]: WRITERS[file_format](recording, names[uri])}
        return
    without = dict(names)
    for uri, lattices in results.lattices(part, list(names)):
        name = without.pop(uri)
        yield uri, {f"{name}.{number}": format_slf(arcs, f"{name}.{number}") for number, arcs in lattices}
    yield from ((uri, {}) for uri in without)
