"""One HTML page about a set of results, which needs no server and no other file."""

from jobs.analysis.report.page import make_report

__all__ = ["make_report"]
