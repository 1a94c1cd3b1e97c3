"""The result tables in DEST: their schema, how they are written and how they are read."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import duckdb


def connect(dest: str) -> "duckdb.DuckDBPyConnection":
    """A connection with the views `recordings`, `segments`, `words`, `lattices` and `corrections`.

    The first three show corrected text; `machine_recordings` and so on show what was transcribed.
    """
    from jobs.results.views import open_views  # Workers import this package, and need no DuckDB.

    return open_views(dest)
