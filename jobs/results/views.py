"""The result tables as DuckDB views."""

import glob
from collections.abc import Callable

import duckdb
import pyarrow as pa

from asr.errors import InputError
from jobs.results.dataset import Dataset
from jobs.results.schema import SCHEMAS
from jobs.storage import canonical, is_s3, store_for
from jobs.storage.store import StoredFile


def open_duckdb(**config: str | int) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and prints nothing."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    return connection


def open_views(dest: str) -> duckdb.DuckDBPyConnection:
    """Checkpoints are laid over the parts, so the views agree with each other even after a crash."""
    root = canonical(str(dest))
    dataset = Dataset(root)
    unfolded = dataset.unfolded()
    connection = open_duckdb()
    name_for_duckdb: Callable[[StoredFile], str] = _escaped
    if is_s3(root):
        from jobs.results.store_filesystem import StoreFileSystem

        connection.register_filesystem(filesystem := StoreFileSystem())
        name_for_duckdb = filesystem.add
    for table, schema in SCHEMAS.items():
        files = sorted(
            file for file in store_for(root).list(f"{root}/{table}") if file.uri.endswith(".parquet")
        )
        if not files and table == "recordings":
            raise InputError(f"{dest} holds no results: `rehear transcribe SOURCE --out {dest}` makes them")
        rows = connection.from_arrow(schema.empty_table())
        if files:
            # Parts differ only while an upgrade is unfinished, and then the first and the last do.
            layouts = {tuple(dataset.read_schema(file).names) for file in {files[0], files[-1]}}
            names = [name_for_duckdb(file) for file in files]
            stored = connection.read_parquet(names, hive_partitioning=False, union_by_name=len(layouts) > 1)
            rows = _with_columns_of(rows, stored)
        if len(replaced := unfolded.replaced(table)):
            uris = connection.from_arrow(pa.table({"uri": replaced})).set_alias("replaced")
            rows = rows.join(uris, "uri", "anti").union(connection.from_arrow(unfolded.tables[table]))
        rows.create_view(table)
    return connection


def _escaped(file: StoredFile) -> str:
    return glob.escape(file.uri)


def _with_columns_of(
    model: duckdb.DuckDBPyRelation, rows: duckdb.DuckDBPyRelation
) -> duckdb.DuckDBPyRelation:
    """Null in the columns that an older format lacks."""
    columns = zip(model.columns, model.types, strict=True)
    return rows.project(
        ", ".join(
            f'"{name}"' if name in rows.columns else f'NULL::{kind} AS "{name}"' for name, kind in columns
        )
    )
