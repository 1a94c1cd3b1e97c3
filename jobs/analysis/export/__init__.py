"""Transcripts as subtitles, text, JSON or CTM."""

from jobs.analysis.export.files import export_files

__all__ = ["export_files"]
