"""The files in DEST.

    recordings/part-00007.parquet     a recording stays in one part for good, named alike in every table
    _rehear/checkpoints/000012.zip    finished work that is not in the parts yet
    _rehear/lease                     who is writing

Replacing one file is atomic, so no table ever shows a recording twice or in part. A checkpoint outlives the
commit that folds it into the parts, and folding twice does no harm, so the next writer completes any commit
that a crash cut short.
"""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from asr.errors import InputError
from jobs.results.changes import PUT, RELABEL, REMOVE, Changes
from jobs.results.schema import DETAIL_TABLES, SCHEMAS, check_version
from jobs.storage import store_for
from jobs.storage.store import StoredFile

_PART = re.compile(r"part-(\d+)\.parquet")
_ROW_GROUP_ROWS = {"recordings": 16_384, "segments": 16_384, "words": 131_072, "lattices": 2048}


class Dataset:
    def __init__(self, root: str) -> None:
        self.root = root
        self.lease_uri = f"{root}/_rehear/lease"
        self._staging = f"{root}/_rehear/drafts"
        self._store = store_for(root)
        self._parts: dict[str, set[int]] = {}

    def parts(self, table: str) -> dict[int, StoredFile]:
        parts = {}
        for file in self._store.list(f"{self.root}/{table}"):
            if name := _PART.fullmatch(file.uri.removeprefix(f"{self.root}/{table}/")):
                parts[int(name[1])] = file
            elif file.uri.endswith(".parquet"):
                raise InputError(f"{file.uri} was not written by Rehear: move it, or choose another --out")
        return dict(sorted(parts.items()))

    def read_columns(self, file: StoredFile, columns: Sequence[str]) -> pa.Table:
        with reading(file.uri), self._store.open_ranged(file) as stream:
            parquet = pq.ParquetFile(stream)
            check_version(parquet.schema_arrow, file.uri)
            return parquet.read(columns, use_threads=False)

    def checkpoints(self) -> Iterator[tuple[str, Changes]]:
        for file in sorted(self._store.list(f"{self.root}/_rehear/checkpoints")):
            # A reader may find that the writer has folded it in since.
            with reading(file.uri), suppress(FileNotFoundError):
                yield file.uri, Changes.from_bytes(self._store.read(file.uri), file.uri)

    def unfolded(self) -> Changes:
        """For readers: what the parts lack, or hold in only some tables."""
        return Changes.joined([Changes.of([]), *(changes for _, changes in self.checkpoints())])

    def write_checkpoint(self, number: int, changes: Changes) -> str:
        uri = f"{self.root}/_rehear/checkpoints/{number:09}.zip"
        self._store.write({uri: changes.to_bytes()}, self._staging)
        return uri

    def drop_checkpoints(self, uris: Sequence[str]) -> None:
        self._store.delete(uris)

    def open_for_writing(self, *, lattices: bool) -> None:
        """With the lease held: clear what a crash left, and give each table a file for its glob."""
        self._parts = {table: set(self.parts(table)) for table in SCHEMAS}
        self._store.delete([file.uri for file in self._store.list(self._staging)])
        wanted = [table for table in (*DETAIL_TABLES, "recordings") if lattices or table != "lattices"]
        missing = [table for table in wanted if not self._parts[table]]
        lost = [table for table in missing if table != "lattices"]
        if lost and any(len(self.read_columns(file, ["uri"])) for file in self.parts("recordings").values()):
            raise InputError(f"{self.root}/{lost[0]} is gone: restore it, or choose another --out")
        self._publish(0, {table: _parquet(table, []) for table in missing})

    def commit(self, changes: Changes, confirm_lease: Callable[[], None]) -> None:
        for part in sorted(pc.unique(changes.index["part"]).to_pylist()):
            own = changes.in_part(part)
            # A row in `recordings` promises its details, so it is the last to come and the first to go.
            removes_only = len(own.uris(REMOVE)) == len(own.index)
            order = ("recordings", *DETAIL_TABLES) if removes_only else (*DETAIL_TABLES, "recordings")
            affected = [table for table in order if self._is_affected(table, part, own)]
            files = {table: _parquet(table, self._rows(table, part, own)) for table in affected}
            confirm_lease()
            self._publish(part, files)

    def _is_affected(self, table: str, part: int, changes: Changes) -> bool:
        if table == "recordings" or len(changes.tables[table]):
            return True
        return part in self._parts[table] and len(changes.uris(PUT, REMOVE)) > 0

    def _rows(self, table: str, part: int, changes: Changes) -> Iterator[pa.Table]:
        if part in self._parts[table]:
            uri, replaced = self._uri(table, part), changes.uris(PUT, REMOVE)
            with reading(uri):
                parquet = pq.ParquetFile(pa.BufferReader(self._store.read(uri)))
                check_version(parquet.schema_arrow, uri)
                for batch in parquet.iter_batches(_ROW_GROUP_ROWS[table], use_threads=False):
                    kept = pa.table(batch.filter(pc.invert(pc.is_in(batch["uri"], replaced))))
                    yield _relabelled(kept, changes) if table == "recordings" else kept
        yield changes.tables[table]

    def _publish(self, part: int, files: dict[str, bytes]) -> None:
        if files:
            self._store.write({self._uri(table, part): files[table] for table in files}, self._staging)
        for table in files:
            self._parts[table].add(part)

    def _uri(self, table: str, part: int) -> str:
        return f"{self.root}/{table}/part-{part:05}.parquet"


@contextmanager
def reading(uri: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowInvalid, zipfile.BadZipFile) as error:
        raise InputError(f"{uri} is damaged: {error}") from error


def _relabelled(recordings: pa.Table, changes: Changes) -> pa.Table:
    labels = changes.index.filter(pc.equal(changes.index["action"], RELABEL))
    new = labels["metadata"].take(pc.index_in(recordings["uri"], labels["uri"].combine_chunks()))
    column = recordings.schema.get_field_index("metadata")
    return recordings.set_column(column, "metadata", pc.coalesce(new, recordings["metadata"]))


def _parquet(table: str, pieces: Iterable[pa.Table]) -> bytes:
    content = io.BytesIO()
    with pq.ParquetWriter(
        content, SCHEMAS[table], compression="zstd", use_dictionary=["uri", "job_id", "word", "recipe"]
    ) as writer:
        for piece in filter(len, pieces):
            writer.write_table(piece, _ROW_GROUP_ROWS[table])
    return content.getvalue()
