"""The result tables in DEST: their schema, how they are written and how they are read."""

from jobs.results.views import connect

__all__ = ["connect"]
