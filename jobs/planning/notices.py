"""What a user should hear before a job spends hours."""

import logging
import shlex

from asr.support.plurals import counted
from jobs.planning.moves import likely_move
from jobs.planning.plan import Affected, Planner, Tasks
from jobs.planning.task import OTHER_CHANNELS, OTHER_SPEAKERS

log = logging.getLogger(__name__)

_NAMED_REASONS = 8
# The reasons that would mislead after a number: "3 speakers" are three recordings.
_AFTER_A_COUNT = {
    "another language": "for another language",
    "another recipe": "for another recipe",
    "low confidence": "for low confidence",
    OTHER_CHANNELS: "for their channels",
    OTHER_SPEAKERS: "only to find their speakers",
}


def announce_tasks(verb: str, tasks: Tasks, recipe: str) -> None:
    counts = (f"{count:,} {_AFTER_A_COUNT.get(reason, reason)}" for reason, count in tasks.reasons.items())
    log.info("To %s: %s. Recipe: %s", verb, ", ".join(counts), recipe)


def announce_repeated_work(planner: Planner) -> None:
    affected = planner.affected()
    _announce("To be redone", [each for each in affected if not each.is_kept])
    _announce(
        "Outdated and kept (--outdated redo replaces them)", [each for each in affected if each.is_kept]
    )


def warn_of_a_move(planner: Planner, dest: str) -> None:
    if move := likely_move(planner.scratch):
        (old, new), count = move
        log.warning(
            "This looks like a move: %s new recordings have the names and sizes of ones under %s. They would "
            "be transcribed again and appear twice. If they are the same, stop and run: %s",
            f"{count:,}",
            old or "/",
            shlex.join(["rehear", "relocate", dest, old or "/", new or "/"]),
        )


def _announce(heading: str, groups: list[Affected]) -> None:
    if not groups:
        return
    total = _amount(sum(each.recordings for each in groups), sum(each.audio_s for each in groups))
    if len(groups) == 1:
        log.info("%s: %s: %s.", heading, total, groups[0].why)
        return
    log.info("%s: %s.", heading, total)
    for each in groups[:_NAMED_REASONS]:
        log.info("  %s: %s.", _amount(each.recordings, each.audio_s), each.why)


def _amount(recordings: int, audio_s: float) -> str:
    hours = f"{audio_s / 3600:,.1f}" if audio_s >= 3600 else f"{audio_s / 3600:.4f}".rstrip("0").rstrip(".")
    return f"{hours} hours of audio in {counted(recordings, 'recording')}"
