"""Lists of recordings: CSV, TSV, JSON Lines, Parquet, or one path a line."""

from jobs.planning.manifest.reader import MAX_ROWS, is_manifest, read_local_manifest, read_manifest
from jobs.planning.manifest.row import ManifestRow

__all__ = ["MAX_ROWS", "ManifestRow", "is_manifest", "read_local_manifest", "read_manifest"]
