"""A part's words and lattices with the corrections laid over them."""

import pyarrow as pa

from jobs.results.patch import make_patch
from jobs.results.views import open_duckdb

_WORDS = """
    SELECT * FROM (FROM machine_words ANTI JOIN replaced USING (uri, segment) UNION ALL FROM new_words)
    ORDER BY uri, channel, min(start_s) OVER (PARTITION BY uri, segment), segment, position
"""
# A channel is searched either in lattices or in words, so new text gets a lattice of one path.
_LATTICES = """
    SELECT uri, channel, arcs FROM (
        SELECT uri, channel, arcs FROM lattices ANTI JOIN replaced USING (uri, segment)
        UNION ALL
        SELECT uri, channel, list({
            source: position, target: position + 1, word: word, start_s: start_s, end_s: end_s,
            acoustic: 0.0::DOUBLE, language: 0.0::DOUBLE, posterior: confidence
        } ORDER BY position)
        FROM new_words SEMI JOIN lattices USING (uri, channel) GROUP BY uri, channel, segment
    ) ORDER BY uri, channel, arcs[1].start_s
"""


def corrected_tables(
    segments: pa.Table, words: pa.Table, lattices: pa.Table, corrections: pa.Table
) -> tuple[pa.Table, pa.Table]:
    """Words and lattices, in order of time. `corrections` are those in force for the part's recordings."""
    with open_duckdb() as connection:
        tables = {"machine_segments": segments, "machine_words": words, "corrections": corrections}
        for name, table in tables.items():
            connection.register(name, table)
        patch = make_patch(connection)
        for name, table in {
            "replaced": patch.replaced,
            "new_words": patch.words,
            "lattices": lattices,
        }.items():
            connection.register(name, table)
        return connection.sql(_WORDS).to_arrow_table(), connection.sql(_LATTICES).to_arrow_table()
