"""`rehear query`."""

from typing import Annotated

import typer

from asr.errors import InputError
from jobs.cli.output import RowFormat, print_rows


def query(
    dest: Annotated[str, typer.Argument(help="The folder or S3 prefix that a job wrote.")],
    sql: Annotated[
        str, typer.Argument(help="SQL over recordings, segments, words, lattices and corrections.")
    ],
    row_format: Annotated[RowFormat, typer.Option("--format")] = "table",
) -> None:
    """Read the results with DuckDB SQL. Text is corrected, but not in machine_segments and its like."""
    import duckdb
    import pyarrow as pa

    from jobs.analysis.read_only import run_read_only
    from jobs.results import connect

    with connect(dest) as connection:
        try:
            answer = run_read_only(connection, sql, dest)
            if answer is None:
                return
            # Through Arrow, because DuckDB's own rows need pytz for a timestamp with a zone.
            batches = pa.RecordBatchReader.from_stream(answer)
            rows = (row for batch in batches for row in zip(*(c.to_pylist() for c in batch), strict=True))
            print_rows(answer.columns, rows, row_format)
        except (duckdb.Error, pa.ArrowException) as error:
            raise InputError(f"the query failed: {error}") from error
