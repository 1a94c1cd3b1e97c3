"""What has come in of a recording that is shared out."""

import socket
import tempfile

from asr.records import Transcript
from jobs.execution.outcomes import CHANGED_WHILE_READ, Failure, Join, Outcome
from jobs.execution.pieces import CutFound, CutTask, Spool


class Shares:
    def __init__(self) -> None:
        self._outcomes: list[Outcome] = []
        self._pieces = 0
        self._spool: Spool | None = None

    def add(self, outcome: Outcome) -> None:
        self._outcomes.append(outcome)

    def add_cut(self, found: CutFound) -> CutTask | None:
        """The work that it gives, unless a reader that was lost has sent it before."""
        if found.number <= self._pieces:
            return None
        self._pieces += 1
        task = found.task._replace(cost=found.cut.duration_s, share=(found.number, found.task.share[1]))
        try:
            self._spool = self._spool or Spool()
            return self._spool.piece(task, found)
        except OSError as error:
            text = f"cannot write to TMPDIR ({tempfile.gettempdir()}) on {socket.gethostname()}: {error}"
            failure = Failure(text, retryable=True, of_machine=True)
            self.add(Outcome(task, found.source, failure))
            return None

    def result(self) -> Join | Outcome | None:
        """None until all are in. Then the work that is left, or the failure of the whole."""
        task = self._outcomes[-1].task
        if len(self._outcomes) < (1 + self._pieces if task.is_cut else task.share[1]):
            return None
        first, *_ = shares = sorted(self._outcomes, key=lambda outcome: outcome.task.share)
        whole = first.task._replace(share=(0, 1), cost=first.task.cost * (1 if task.is_cut else len(shares)))
        failures = [each.result for each in shares if isinstance(each.result, Failure)]
        if not failures and len({each.source for each in shares}) == 1:
            transcripts = [each.result for each in shares if isinstance(each.result, Transcript)]
            return Join(whole, first.source, transcripts)
        failure = max(failures, key=lambda failure: failure.of_machine, default=CHANGED_WHILE_READ)
        return Outcome(whole, first.source, failure)
