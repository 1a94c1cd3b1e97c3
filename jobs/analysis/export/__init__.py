"""Transcripts as subtitles, text, JSON, CTM or RTTM."""

from jobs.analysis.export.files import export_files

__all__ = ["export_files"]
