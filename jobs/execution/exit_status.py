"""How a job ends: its exit statuses, and their names."""

import signal

COULD_NOT_RUN = 1
SOME_FAILED = 3
"""The exit status of a command that did its work without some of its inputs."""
STOPPED_WAITING = 75
"""`submit --wait` was told to end, and its job goes on. It is EX_TEMPFAIL of sysexits.h."""
INTERRUPTED = 128 + signal.SIGINT
STOPPED = 128 + signal.SIGTERM

STATES = {
    0: "done",
    COULD_NOT_RUN: "failed",
    SOME_FAILED: "done with failures",
    INTERRUPTED: "cancelled",
    STOPPED: "cancelled",
}


def interrupted_status(interrupt: KeyboardInterrupt) -> int:
    """A handler that raises it for SIGTERM gives that signal as its argument."""
    return STOPPED if interrupt.args == (signal.SIGTERM,) else INTERRUPTED
