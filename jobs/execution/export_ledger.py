"""What jobs have delivered of one format to one folder, kept in DEST."""

import hashlib
import logging
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from asr.errors import InputError
from jobs.storage import store_for

log = logging.getLogger(__name__)

LEDGER_VERSION = 1

_VERSION_KEY, _ROOT_KEY = b"rehear.exports", b"rehear.root"
_SCHEMA = pa.schema(
    {"uri": pa.string(), "name": pa.string(), "stamp": pa.string(), "files": pa.list_(pa.string())}
)


class Delivered(NamedTuple):
    """`stamp` stands for the transcript that `files` were made from. They are relative to the folder."""

    name: str
    stamp: str
    files: list[str]


class ExportLedger:
    """`entries` are by uri, and `root` is the archive's folder that their names start from."""

    def __init__(self, dest: str, folder: str, file_format: str) -> None:
        # A folder inside DEST is known by its relative name, so that both can move together.
        digest = hashlib.sha256(folder.removeprefix(f"{dest}/").encode()).hexdigest()[:16]
        self._home = f"{dest}/_rehear/exports"
        self._uri = f"{self._home}/{file_format}-{digest}.parquet"
        self.entries: dict[str, Delivered] = {}
        self.root: str | None = None
        try:
            self._read()
        except FileNotFoundError:
            pass
        except (pa.ArrowInvalid, KeyError, ValueError):
            log.warning("%s is damaged, so all its files are exported again.", self._uri)

    def save(self) -> None:
        columns = [list(self.entries), *([entry[at] for entry in self.entries.values()] for at in range(3))]
        metadata = {_VERSION_KEY: str(LEDGER_VERSION), _ROOT_KEY: self.root or ""}
        content = pa.BufferOutputStream()
        pq.write_table(pa.table(columns, schema=_SCHEMA.with_metadata(metadata)), content, compression="zstd")
        store_for(self._uri).write({self._uri: content.getvalue().to_pybytes()}, self._home)

    def _read(self) -> None:
        parquet = pq.ParquetFile(pa.BufferReader(store_for(self._uri).read(self._uri)))
        metadata = parquet.schema_arrow.metadata or {}
        if int(metadata[_VERSION_KEY]) > LEDGER_VERSION:
            raise InputError(f"{self._uri} was written by a newer Rehear: upgrade this one")
        self.root = metadata[_ROOT_KEY].decode()
        rows = (row for batch in parquet.iter_batches(use_threads=False) for row in batch.to_pylist())
        self.entries = {row["uri"]: Delivered(row["name"], row["stamp"], row["files"]) for row in rows}
