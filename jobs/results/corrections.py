"""The `corrections` table: what people say was spoken in a span of a recording.

    corrections/part-00011.parquet    the corrections of the recordings whose file name hashes to 11

They need no lease, and outlive every transcript. Each file is replaced atomically, and only if nobody else
has replaced it since it was read.
"""

import io
import uuid
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from functools import partial
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from asr.errors import InputError
from asr.records import Seconds
from jobs.results.checkpoints import reading
from jobs.results.schema import CORRECTIONS_SCHEMA, check_version, conformed
from jobs.results.snapshot import Snapshot
from jobs.storage import store_for

_FILES = 16  # Part of the format: it says where a recording's corrections are.


class Correction(NamedTuple):
    """`text` is all that was said in the span, and may be empty. `source_version` is the audio's."""

    uri: str
    channel: int
    start_s: Seconds
    end_s: Seconds
    text: str
    source_version: str | None
    corrected_at: datetime

    def clashes_with(self, other: "Correction") -> bool:
        """Whether only one of the two can hold. Neighbouring segments may overlap a little."""
        if (self.uri, self.channel, self.source_version) != (other.uri, other.channel, other.source_version):
            return False
        shared_s = min(self.end_s, other.end_s) - max(self.start_s, other.start_s)
        shorter_s = min(self.end_s - self.start_s, other.end_s - other.start_s)
        return shared_s > shorter_s / 2 or (self.start_s, self.end_s) == (other.start_s, other.end_s)


class EditConflictError(InputError):
    """Someone else has changed the corrections that an edit was based on."""


class Corrections:
    def __init__(self, root: str, table: str = "corrections") -> None:
        self._store = store_for(root)
        self._folder, self._staging = f"{root}/{table}", f"{root}/_rehear/{table}"

    def tables(self) -> Iterator[pa.Table]:
        """All of them, a file at a time. Also those of pruned recordings and of audio that has changed."""
        uris = sorted(file.uri for file in self._store.list(self._folder) if file.uri.endswith(".parquet"))
        with ThreadPoolExecutor(8) as readers:
            yield from map(_parsed, readers.map(self._store.read, uris), uris)

    def table(self) -> pa.Table:
        return pa.concat_tables([CORRECTIONS_SCHEMA.empty_table(), *self.tables()])

    def by_recording(self) -> dict[str, list[Correction]]:
        return by_recording(self.table())

    def of(self, uri: str, source_version: str | None) -> list[Correction]:
        """Those in force for one version of a recording."""
        try:
            stored = _parsed(self._store.read(self._file(uri)), self._file(uri))
        except FileNotFoundError:
            return []
        own = _records(stored.filter(pc.equal(stored["uri"], uri)))
        return [each for each in own if each.source_version == source_version]

    def replace(
        self, old: Collection[Correction], new: Collection[Correction], within: Correction | None = None
    ) -> None:
        """Take `old` out and put `new` in, in one step. All are of one recording.

        Raises EditConflictError, and changes nothing, if one of `old` is gone, or another stands in the way
        or in the span of `within`.
        """
        if not (old or new):
            return
        (uri,) = {each.uri for each in (*old, *new)}
        leaving, coming = set(old), set(new)
        wanted = [within] if within else coming

        def change(stored: list[Correction]) -> list[Correction]:
            own = {each for each in stored if each.uri == uri}
            if coming <= own and not (leaving - coming) & own:
                return stored  # A write went through, and its answer was lost.
            if leaving - own or any(each.clashes_with(other) for each in own - leaving for other in wanted):
                raise EditConflictError(f"someone else has just corrected this part of {uri}")
            return [*(each for each in stored if each not in leaving), *coming]

        self._update(self._file(uri), change)

    def merge(self, leaving: Iterable[Correction], arriving: Iterable[Correction]) -> None:
        """Of an arrival and a stored one that clash, the later holds. A crash leaves at most a copy."""
        arrivals, departures = defaultdict(list), defaultdict(set)
        for each in arriving:
            arrivals[self._file(each.uri)].append(each)
        for each in leaving:
            departures[self._file(each.uri)].add(each)
        for file, own in arrivals.items():
            self._update(file, partial(_merged, set(), own))
        for file, gone in departures.items():
            self._update(file, partial(_merged, gone, []))

    def add(self, new: Sequence[Correction]) -> None:
        """Whatever they overlap. All are of one recording."""
        if new:
            self._update(self._file(new[0].uri), lambda stored: list(dict.fromkeys([*stored, *new])))

    def _file(self, uri: str) -> str:
        return f"{self._folder}/part-{zlib.crc32(uri.rpartition('/')[2].encode()) % _FILES:05}.parquet"

    def _update(self, file: str, change: Callable[[list[Correction]], list[Correction]]) -> None:
        def rewritten(content: bytes | None) -> bytes | None:
            stored = [] if content is None else _records(_parsed(content, file))
            changed = change(stored)
            return None if changed == stored else _parquet(changed)

        self._store.update(file, rewritten, self._staging)


def in_force(snapshot: Snapshot, part: int, stored: Mapping[str, list[Correction]]) -> list[Correction]:
    """Those of `stored`, which is by uri, that hold for the recordings of one part."""
    if not stored:
        return []
    recordings = snapshot.read("recordings", part, ["uri", "source_version"], list(stored)).to_pylist()
    return [
        each
        for row in recordings
        for each in stored[row["uri"]]
        if each.source_version == row["source_version"]
    ]


def by_recording(corrections: pa.Table) -> dict[str, list[Correction]]:
    """Each recording's, by channel and time."""
    grouped = defaultdict(list)
    for each in sorted(_records(corrections), key=_place):
        grouped[each.uri].append(each)
    return dict(grouped)


def as_table(corrections: Iterable[Correction]) -> pa.Table:
    return pa.Table.from_pylist([each._asdict() for each in corrections], CORRECTIONS_SCHEMA)


def _place(correction: Correction) -> tuple[str, int, Seconds]:
    return correction.uri, correction.channel, correction.start_s


def _merged(
    departures: Collection[Correction], arrivals: Sequence[Correction], stored: list[Correction]
) -> list[Correction]:
    kept, accepted = defaultdict(list), []
    for each in stored:
        if each not in departures:
            kept[each.uri].append(each)
    for each in arrivals:
        rivals = [other for other in kept[each.uri] if other.clashes_with(each)]
        if all(other.corrected_at < each.corrected_at for other in rivals):
            kept[each.uri] = [other for other in kept[each.uri] if other not in rivals]
            accepted.append(each)
    return [*(each for own in kept.values() for each in own), *accepted]


def _records(table: pa.Table) -> list[Correction]:
    return [Correction(**row) for row in table.to_pylist()]


def _parsed(content: bytes, uri: str) -> pa.Table:
    with reading(uri):
        parquet = pq.ParquetFile(pa.BufferReader(content))
        check_version(parquet.schema_arrow, uri)
        return conformed(parquet.read(use_threads=False), CORRECTIONS_SCHEMA)


def _parquet(corrections: Iterable[Correction]) -> bytes:
    content = io.BytesIO()
    with pq.ParquetWriter(content, CORRECTIONS_SCHEMA, compression="zstd") as writer:
        writer.write_table(as_table(sorted(corrections, key=_place)))
        writer.add_key_value_metadata({"rehear.write": uuid.uuid4().hex})  # An ETag never comes back.
    return content.getvalue()
