"""One HTML page about a set of results, which needs no server."""

from jobs.analysis.report.page import make_report
from jobs.analysis.report.playback import Playback

__all__ = ["Playback", "make_report"]
