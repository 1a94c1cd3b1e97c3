"""Lists of recordings: CSV, TSV, JSON Lines, Parquet, or one path a line."""

from jobs.planning.manifest.reader import is_manifest, manifest_rows, read_manifest
from jobs.planning.manifest.row import ManifestRow

__all__ = ["ManifestRow", "is_manifest", "manifest_rows", "read_manifest"]
