"""Keeps the index current. That needs no lease, as an index serves only the files that it was made from."""

import json
import logging
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from jobs.results.dataset import Dataset
from jobs.results.snapshot import Snapshot
from jobs.search.index.container import ContainerWriter
from jobs.search.index.folder import INDEX, SUPPLEMENT, IndexFolder, open_index
from jobs.search.index.stamps import INDEX_VERSION, is_supplemented, part_stamp, recording_marks
from jobs.search.parts import Part, PartReader
from jobs.storage import canonical
from jobs.storage.store import StoredFile

log = logging.getLogger(__name__)

LEAST_INDEXED_BYTES = 4 << 20
"""Of a part's words and lattices: ten hours of speech, or one with lattices. Less is searched at once."""
_FULL_PART_GAIN = 128
_REST_S = 300.0
_SUPPLEMENT_SHARE = 0.1  # Of a part's recordings. When more have changed, its index is made anew.


class IndexCounts(NamedTuple):
    """Parts by what became of their index."""

    made: int
    current: int
    small: int


def is_worth_indexing(snapshot: Snapshot, part: int) -> bool:
    files = filter(None, (snapshot.file(table, part) for table in ("words", "lattices")))
    is_full = snapshot.file("words", part + 1) is not None  # Many parts of brief clips add up.
    return sum(file.size for file in files) >= LEAST_INDEXED_BYTES / (_FULL_PART_GAIN if is_full else 1)


def update_index(dest: str, *, rebuild: bool = False) -> IndexCounts:
    """Index each large part that lacks a current index, or all with `rebuild`. Outdated ones are deleted."""
    indexer = _Indexer(canonical(dest))
    outcomes = [indexer.update(part, rebuild=rebuild) for part in indexer.parts]
    return IndexCounts(*map(outcomes.count, IndexCounts._fields))


def mend_index(root: str, parts: Iterable[int]) -> None:
    """`update_index` for some parts. A failure is a warning."""
    with _warning_only(root):
        indexer = _Indexer(root)
        for part in parts:
            indexer.update(part)


@contextmanager
def keeping_index(root: str) -> Iterator[None]:
    """Around a writer of DEST: indexes the parts that have come to rest meanwhile, and the others afterwards.

    A failure costs only speed, so it is a warning.
    """
    is_over = threading.Event()
    thread = threading.Thread(target=_index_at_rest, args=(root, is_over), name="indexer", daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_over.set()
    thread.join()
    with _warning_only(root):
        update_index(root)


def _index_at_rest(root: str, is_over: threading.Event) -> None:
    before: dict[int, StoredFile] = {}
    done: set[StoredFile] = set()
    while not is_over.wait(_REST_S):
        with _warning_only(root):
            now = Dataset(root).parts("words")
            due = {part: file for part, file in now.items() if before.get(part) == file and file not in done}
            before, indexer = now, _Indexer(root)
            for part, file in due.items():
                if is_over.is_set():
                    return
                indexer.update(part)
                done.add(file)


@contextmanager
def _warning_only(root: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("Searches are slower until `rehear index %s` succeeds: %s", root, error)


class _Indexer:
    def __init__(self, root: str) -> None:
        self._snapshot = Snapshot(root, "words", with_unfolded=False)
        self._reader, self._folder = PartReader(root, self._snapshot), IndexFolder(root)
        self._files, self._supplements = self._folder.files(), self._folder.files(SUPPLEMENT)
        self._has_begun = False
        self.parts = sorted({*self._snapshot.parts, *self._files, *self._supplements})

    def update(self, part: int, *, rebuild: bool = False) -> str:
        """Returns a field of `IndexCounts`, or "" for a part that cannot be indexed now."""
        is_small, held = not is_worth_indexing(self._snapshot, part), (self._files, self._supplements)
        is_held = any(part in files for files in held)
        if is_small and not is_held:
            return "small"
        corrections = self._reader.corrections(part)
        stamp = part_stamp(self._snapshot, part, corrections)
        base, supplement = (_facts(files.get(part)) for files in held)
        if not rebuild and (base.get("stamp") == stamp or is_supplemented(base, supplement, stamp)):
            return "current"
        marks = recording_marks(self._snapshot, part, corrections)
        if not (rebuild or is_small) and "has marks" in base and (changed := self._changed(part, marks)):
            file, facts = ContainerWriter(), {"stamp": stamp, "base": base["stamp"]}
            file.add_array("superseded", np.frombuffer(json.dumps(changed).encode(), np.uint8))
            return self._write(part, SUPPLEMENT, self._reader.read(part, corrections, changed), file, facts)
        if is_held:
            self._folder.delete([part])  # It may hold the words of a recording that was pruned.
        if is_small or not len((rows := self._reader.read(part, corrections)).words):
            return "small"
        (file := ContainerWriter()).add_array("marks", np.array([*marks.values()], np.int64))
        return self._write(part, INDEX, rows, file, {"stamp": stamp, "has marks": True})

    def _changed(self, part: int, marks: Mapping[str, int]) -> list[str]:
        """The recordings that the index has otherwise or not at all, if they are few and none has gone."""
        from jobs.search.index.layout import PartIndex

        with suppress(OSError), open_index(self._files[part]) as file:
            indexed = set(file.arrays(["marks"])["marks"].tolist())
            changed = [uri for uri, mark in marks.items() if mark not in indexed]
            if len(changed) <= _SUPPLEMENT_SHARE * len(marks) and marks.keys() >= {
                *PartIndex(file).uris.to_pylist()
            }:
                return changed
        return []

    def _write(self, part: int, kind: str, rows: Part, file: ContainerWriter, facts: dict[str, Any]) -> str:
        if not self._has_begun:
            self._has_begun = True
            log.info("Updating the search index.")
        # Only now, as these load the compiler.
        from jobs.search.index.layout import pack_index
        from jobs.search.timeline import Timeline

        facts |= {"version": INDEX_VERSION, "is empty": not len(rows.words)}
        timeline = Timeline(rows) if len(rows.words) else None
        if timeline and not (
            len(timeline.arcs.words) and (timeline.arcs.targets > timeline.arcs.sources).all()
        ):
            return ""
        if self._snapshot.has_changed(part):
            return ""
        self._folder.write(part, pack_index(timeline, file, facts) if timeline else file.finish(facts), kind)
        if self._snapshot.has_changed(part):  # An erasure may have come and gone since the rows were read.
            self._folder.delete([part])
            return ""
        return "made"


def _facts(stored: StoredFile | None) -> dict[str, Any]:
    if stored:
        with suppress(OSError), open_index(stored) as file:
            return file.facts
    return {}
