"""The result tables as DuckDB views."""

import glob

import duckdb
import pyarrow as pa

from asr.errors import InputError
from jobs.results.schema import SCHEMAS, check_version
from jobs.storage import canonical, is_s3, store_for


def open_duckdb(**config: str | int) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and prints nothing."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    return connection


def open_views(dest: str) -> duckdb.DuckDBPyConnection:
    root = canonical(str(dest))
    connection = open_duckdb()
    for table, schema in SCHEMAS.items():
        listing = store_for(root).list(f"{root}/{table}")
        files = sorted(file.uri for file in listing if file.uri.endswith(".parquet"))
        if not files and table == "recordings":
            raise InputError(f"{dest} holds no results: `rehear transcribe SOURCE --out {dest}` makes them")
        if not files:
            connection.register(table, schema.empty_table())
        elif is_s3(root):
            connection.register(table, _s3_dataset(files))
        else:
            _local_relation(connection, files).create_view(table)
    return connection


def _local_relation(connection: duckdb.DuckDBPyConnection, files: list[str]) -> duckdb.DuckDBPyRelation:
    import pyarrow.parquet as pq

    try:
        check_version(pq.read_schema(files[0]), files[0])
    except pa.ArrowInvalid as error:
        raise InputError(f"{files[0]} is damaged: {error}") from error
    return connection.read_parquet([glob.escape(file) for file in files], hive_partitioning=False)


def _s3_dataset(files: list[str]) -> object:
    """Arrow reads only the columns and row groups that a query needs, and DuckDB needs no extension."""
    import pyarrow.dataset

    from jobs.storage.s3 import arrow_filesystem

    paths = [file.removeprefix("s3://") for file in files]
    dataset = pyarrow.dataset.dataset(paths, filesystem=arrow_filesystem(), format="parquet")
    check_version(dataset.schema, files[0])
    return dataset
