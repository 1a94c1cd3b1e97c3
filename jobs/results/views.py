"""The result tables as DuckDB views."""

import glob

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from asr.errors import InputError
from jobs.results.changes import PUT, REMOVE
from jobs.results.dataset import Dataset, reading
from jobs.results.schema import SCHEMAS, check_version
from jobs.storage import canonical, is_s3, store_for


def open_duckdb(**config: str | int) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and prints nothing."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    return connection


def open_views(dest: str) -> duckdb.DuckDBPyConnection:
    """Checkpoints are laid over the parts, so the views agree with each other even after a crash."""
    root = canonical(str(dest))
    unfolded = Dataset(root).unfolded()
    connection = open_duckdb()
    for table, schema in SCHEMAS.items():
        listing = store_for(root).list(f"{root}/{table}")
        files = sorted(file.uri for file in listing if file.uri.endswith(".parquet"))
        if not files and table == "recordings":
            raise InputError(f"{dest} holds no results: `rehear transcribe SOURCE --out {dest}` makes them")
        rows = _read(connection, files) if files else connection.from_arrow(schema.empty_table())
        if len(replaced := unfolded.uris(PUT, REMOVE)):
            uris = connection.from_arrow(pa.table({"uri": replaced})).set_alias("replaced")
            rows = rows.join(uris, "uri", "anti").union(connection.from_arrow(unfolded.tables[table]))
        rows.create_view(table)
    return connection


def _read(connection: duckdb.DuckDBPyConnection, files: list[str]) -> duckdb.DuckDBPyRelation:
    with reading(files[0]):
        if not is_s3(files[0]):
            check_version(pq.read_schema(files[0]), files[0])
            return connection.read_parquet([glob.escape(file) for file in files], hive_partitioning=False)
        # Arrow reads only the columns and row groups that a query needs, and DuckDB needs no extension.
        from pyarrow import dataset

        from jobs.storage.s3 import arrow_filesystem

        paths = [file.removeprefix("s3://") for file in files]
        objects = dataset.dataset(paths, filesystem=arrow_filesystem(), format="parquet")
        check_version(objects.schema, files[0])
        return connection.from_arrow(objects)
