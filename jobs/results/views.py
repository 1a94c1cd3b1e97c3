"""The result tables as DuckDB views."""

import glob

import duckdb
import pyarrow as pa

from asr.errors import InputError
from jobs.results.corrections import Corrections
from jobs.results.dataset import Dataset
from jobs.results.overlay import Overlay
from jobs.results.schema import SCHEMAS
from jobs.results.snapshot import UNFOLDED
from jobs.results.speaker_names import speaker_corrections
from jobs.storage import canonical, is_s3, store_for

_CORRECTED_TABLES = ("recordings", "segments", "words", "speakers")
_IN_FORCE = """
    CREATE VIEW {0} AS SELECT c.* FROM all_{0} c SEMI JOIN machine_recordings r
        ON c.uri = r.uri AND c.source_version IS NOT DISTINCT FROM r.source_version
"""
_EDITED = """
    CREATE TABLE edited_uris AS SELECT uri FROM all_corrections UNION SELECT uri FROM all_speaker_corrections
"""
# The `uri` comes from outside the function, so that a filter on it is applied first.
_EDITED_ROWS = """
    CREATE OR REPLACE VIEW {0} AS FROM machine_{0} ANTI JOIN edited_uris USING (uri)
    UNION ALL SELECT uri, own.* EXCLUDE (uri) FROM (
        SELECT uri, unnest(edited_{0}(uri, source_version, part)) AS own
        FROM placed_recordings SEMI JOIN edited_uris USING (uri)
    )
"""
_CORRECTED_RECORDINGS = """
    CREATE OR REPLACE VIEW recordings AS SELECT r.* EXCLUDE (part) REPLACE (
        if(c.uri IS NULL, text, edited_recordings(r.uri, r.source_version, part).text) AS text,
        if(c.uri IS NULL, confidence, edited_recordings(r.uri, r.source_version, part).confidence)
            AS confidence
    ) FROM placed_recordings r LEFT JOIN (SELECT DISTINCT uri, source_version FROM all_corrections) c
        ON c.uri = r.uri AND c.source_version IS NOT DISTINCT FROM r.source_version
"""
_NAMED_SPEAKERS = """
    CREATE OR REPLACE VIEW speakers AS
        FROM machine_speakers ANTI JOIN speaker_corrections USING (uri)
        UNION ALL SELECT uri, channel, speaker,
            sum(end_s - start_s), sum(is_new::INTEGER)::INTEGER, any_value(job_id)
        FROM (
            SELECT *,
                speaker IS DISTINCT FROM lag(speaker) OVER (PARTITION BY uri, channel ORDER BY segment)
                    AS is_new
            FROM (
                SELECT unnest(edited_segments(uri, source_version, part), max_depth := 2)
                FROM placed_recordings SEMI JOIN speaker_corrections USING (uri)
            ) WHERE speaker IS NOT NULL
        ) GROUP BY uri, channel, speaker
"""
_PART = r"try_cast(regexp_extract(filename, '(\d+)\.parquet$', 1) AS INTEGER) AS part"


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
        rows = model = connection.from_arrow(schema.empty_table())
        columns, unfolded_columns = (
            (f"{{}}, {_PART}", f"*, {UNFOLDED}") if table == "recordings" else ("{}", "*")
        )
        if files:
            # Parts differ only while an upgrade is unfinished, and then the first and the last do.
            layouts = {tuple(dataset.read_schema(file).names) for file in {files[0], files[-1]}}
            names = [filesystem.add(file) if filesystem else glob.escape(file.uri) for file in files]
            stored = connection.read_parquet(
                names, hive_partitioning=False, union_by_name=len(layouts) > 1, filename=True
            )
            rows = stored.project(columns.replace("{}", _columns_of(model, stored)))
        if len(replaced := unfolded.replaced()):
            uris = connection.from_arrow(pa.table({"uri": replaced})).set_alias("replaced")
            own = connection.from_arrow(unfolded.tables[table]).project(unfolded_columns)
            rows = rows.join(uris, "uri", "anti").union(own)
        if table == "recordings":
            rows.create_view("placed_recordings")
            rows = connection.sql("SELECT * EXCLUDE (part) FROM placed_recordings")
        rows.create_view(table)
        if table in _CORRECTED_TABLES:
            rows.create_view(f"machine_{table}")
    edits = {
        "corrections": Corrections(root).table(),
        "speaker_corrections": speaker_corrections(root).table(),
    }
    for name, stored_edits in edits.items():
        connection.from_arrow(stored_edits).create(f"all_{name}")
        connection.execute(_IN_FORCE.format(name))
    corrections, speaker_names = edits.values()
    if corrected and (len(corrections) or len(speaker_names)):
        Overlay(dataset, unfolded, corrections, speaker_names).register(connection)
        statements = [_EDITED, *map(_EDITED_ROWS.format, ("segments", "words"))]
        statements += [_CORRECTED_RECORDINGS] * bool(len(corrections)) + [_NAMED_SPEAKERS] * bool(
            len(speaker_names)
        )
        connection.execute(";".join(statements))
    return connection


def _columns_of(model: duckdb.DuckDBPyRelation, rows: duckdb.DuckDBPyRelation) -> str:
    """Null in the columns that an older format lacks."""
    columns = zip(model.columns, model.types, strict=True)
    return ", ".join(
        f'"{name}"' if name in rows.columns else f'NULL::{kind} AS "{name}"' for name, kind in columns
    )
