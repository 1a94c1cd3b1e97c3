"""Hits as a stream of tables."""

from collections.abc import Iterable
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jobs.results.schema import versioned_schema

HIT_SCHEMA = versioned_schema(
    term=pa.string(),
    uri=pa.string(),
    start_s=pa.float64(),
    end_s=pa.float64(),
    score=pa.float64(),
    context=pa.string(),
    channel=pa.int32(),
)
_BEST_FIRST = [("score", "descending"), ("uri", "ascending"), ("start_s", "ascending"), ("term", "ascending")]


def best(tables: Iterable[pa.Table], count: int) -> pa.Table:
    kept = HIT_SCHEMA.empty_table()
    for table in tables:
        both = pa.concat_tables([kept, table])
        kept = both.take(pc.sort_indices(both, _BEST_FIRST)[:count])
    return kept


def write_parquet(tables: Iterable[pa.Table], file: BinaryIO) -> None:
    with pq.ParquetWriter(file, HIT_SCHEMA, compression="zstd") as writer:
        for table in filter(len, tables):
            writer.write_table(table)
