"""The result tables as DuckDB views."""

import glob

import duckdb
import pyarrow as pa

from asr.errors import InputError
from jobs.results.corrections import Corrections, by_recording
from jobs.results.dataset import Dataset
from jobs.results.patch import make_patch
from jobs.results.schema import SCHEMAS
from jobs.results.speaker_names import named_rows, speaker_corrections
from jobs.storage import canonical, is_s3, store_for

_CORRECTED_TABLES = ("recordings", "segments", "words", "speakers")
_IN_FORCE = """
    CREATE TABLE {0} AS SELECT c.* FROM all_{0} c SEMI JOIN machine_recordings r
        ON c.uri = r.uri AND c.source_version IS NOT DISTINCT FROM r.source_version
"""
# Segments are numbered afresh, since a correction may cut across those of a later model.
_CORRECTED_VIEWS = """
    CREATE TABLE patch.numbers AS
        SELECT uri, segment,
            row_number() OVER (PARTITION BY uri ORDER BY start_s, channel, abs(segment)) - 1 AS n
        FROM (
            FROM machine_segments SEMI JOIN corrections USING (uri)
            ANTI JOIN patch.replaced USING (uri, segment)
            UNION ALL FROM patch.segments
        );
    CREATE OR REPLACE VIEW segments AS
        FROM machine_segments ANTI JOIN corrections USING (uri)
        UNION ALL SELECT s.* REPLACE (n::INTEGER AS segment)
        FROM (FROM machine_segments UNION ALL FROM patch.segments) s JOIN patch.numbers USING (uri, segment);
    CREATE OR REPLACE VIEW words AS
        FROM machine_words ANTI JOIN corrections USING (uri)
        UNION ALL SELECT w.* REPLACE (n::INTEGER AS segment)
        FROM (FROM machine_words UNION ALL FROM patch.words) w JOIN patch.numbers USING (uri, segment);
    CREATE OR REPLACE VIEW recordings AS
        FROM machine_recordings ANTI JOIN corrections USING (uri)
        UNION ALL SELECT r.* REPLACE (coalesce(s.text, '') AS text, w.confidence AS confidence)
        FROM machine_recordings r SEMI JOIN corrections USING (uri) LEFT JOIN (
            SELECT uri, string_agg(nullif(text, ''), ' ' ORDER BY segment) AS text
            FROM segments SEMI JOIN corrections USING (uri) GROUP BY uri
        ) s USING (uri) LEFT JOIN (
            SELECT uri, avg(confidence) AS confidence
            FROM words SEMI JOIN corrections USING (uri) GROUP BY uri
        ) w USING (uri);
"""
_NAMED_VIEWS = """
    ALTER VIEW segments RENAME TO unnamed_segments;
    ALTER VIEW words RENAME TO unnamed_words;
    CREATE VIEW segments AS SELECT s.* REPLACE (coalesce(n.speaker, s.speaker) AS speaker)
        FROM unnamed_segments s LEFT JOIN named_segments n USING (uri, segment);
    CREATE VIEW words AS SELECT w.* REPLACE (coalesce(n.speaker, w.speaker) AS speaker)
        FROM unnamed_words w LEFT JOIN named_segments n USING (uri, segment);
    CREATE OR REPLACE VIEW speakers AS
        FROM machine_speakers ANTI JOIN speaker_corrections USING (uri)
        UNION ALL SELECT uri, channel, speaker,
            sum(end_s - start_s), sum(is_new::INTEGER)::INTEGER, any_value(job_id)
        FROM (
            SELECT *,
                speaker IS DISTINCT FROM lag(speaker) OVER (PARTITION BY uri, channel ORDER BY segment)
                    AS is_new
            FROM named_segments WHERE speaker IS NOT NULL
        ) GROUP BY uri, channel, speaker;
"""


def open_duckdb(**config: str | int) -> duckdb.DuckDBPyConnection:
    """An in-memory database that downloads nothing and prints nothing."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, **config})
    connection.execute("SET enable_progress_bar = false")
    return connection


def open_views(dest: str, *, corrected: bool = True) -> duckdb.DuckDBPyConnection:
    """Checkpoints are laid over the parts, so the views agree with each other even after a crash.

    If `corrected`, corrections are laid over both. The `machine_` views never show them.
    """
    root = canonical(str(dest))
    dataset = Dataset(root)
    unfolded = dataset.unfolded()
    connection = open_duckdb()
    filesystem = None
    if is_s3(root):
        from jobs.results.store_filesystem import StoreFileSystem

        connection.register_filesystem(filesystem := StoreFileSystem())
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
            names = [filesystem.add(file) if filesystem else glob.escape(file.uri) for file in files]
            stored = connection.read_parquet(names, hive_partitioning=False, union_by_name=len(layouts) > 1)
            rows = _with_columns_of(rows, stored)
        if len(replaced := unfolded.replaced()):
            uris = connection.from_arrow(pa.table({"uri": replaced})).set_alias("replaced")
            rows = rows.join(uris, "uri", "anti").union(connection.from_arrow(unfolded.tables[table]))
        rows.create_view(table)
        if table in _CORRECTED_TABLES:
            rows.create_view(f"machine_{table}")
    for name, kept in (
        ("corrections", Corrections(root)),
        ("speaker_corrections", speaker_corrections(root)),
    ):
        connection.from_arrow(all_rows := kept.table()).create(f"all_{name}")
        connection.execute((_IN_FORCE if len(all_rows) else "CREATE TABLE {0} AS FROM all_{0}").format(name))
    if corrected:
        _lay_over_text(connection)
        _lay_over_speakers(connection)
    return connection


def _lay_over_speakers(connection: duckdb.DuckDBPyConnection) -> None:
    if names := by_recording(connection.table("speaker_corrections").to_arrow_table()):
        segments = connection.sql(
            """SELECT uri, segment, channel, start_s, end_s, speaker, job_id
                FROM segments SEMI JOIN speaker_corrections USING (uri)"""
        )
        connection.from_arrow(named_rows(segments.to_arrow_table(), names)).create("named_segments")
        connection.execute(_NAMED_VIEWS)


def _lay_over_text(connection: duckdb.DuckDBPyConnection) -> None:
    if len(connection.table("corrections")):
        connection.execute("CREATE SCHEMA patch")
        for name, rows in make_patch(connection)._asdict().items():
            connection.from_arrow(rows).create(f"patch.{name}")
        connection.execute(_CORRECTED_VIEWS)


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
