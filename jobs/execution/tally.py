"""A job's counts so far, and what they say about its end."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np


class UriSet:
    """Eight bytes a uri, for the millions that a job may finish. Add first, then ask."""

    def __init__(self) -> None:
        self._hashes, self._is_sorted = array("q"), True

    def update(self, uris: Iterable[str]) -> None:
        self._hashes.extend(map(hash, uris))
        self._is_sorted = False

    def __contains__(self, uri: str) -> bool:
        hashes = np.frombuffer(self._hashes, np.int64)
        if not self._is_sorted:
            hashes.sort()
            self._is_sorted = True
        place = hashes.searchsorted(hash(uri))
        return bool(place < len(hashes) and hashes[place] == hash(uri))


@dataclass
class Tally:
    """A cost is the planner's estimate of audio seconds.

    A recording that the job transcribes and then redoes counts once in `planned`, `statuses` and `audio_s`.
    """

    job_id: str
    planned: int = 0
    planned_cost: float = 0.0
    statuses: Counter[str] = field(default_factory=Counter)
    audio_s: float = 0.0
    kept_transcripts: int = 0
    second_pass_segments: int = 0
    transcribed: UriSet = field(default_factory=UriSet)
    finished_cost: float = 0.0
    failed_cost: float = 0.0
    finished_s: float = 0.0
    """The audio behind `finished_cost`. Here a redo counts again."""
    reported_s: float = 0.0
    """What workers have transcribed, also of recordings that they have not finished."""

    @property
    def pending(self) -> int:
        return self.planned - self.statuses.total()

    @property
    def transcribed_s(self) -> float:
        return max(self.reported_s, self.finished_s)

    def plan(self, recordings: int, cost: float) -> None:
        """Start on further work. A redo knows its durations, so how the last estimates held is forgotten."""
        self.planned += recordings
        self.finished_cost, self.failed_cost = self.finished_s, 0.0
        self.planned_cost = self.finished_s + cost

    def left_s(self) -> float | None:
        """The audio to go, by how the estimates have held so far. None if work has outlasted the estimate."""
        if not self.pending:
            return 0.0
        correction = self.finished_s / self.finished_cost if self.finished_s else 1.0
        unfinished_s = (self.planned_cost - self.finished_cost - self.failed_cost) * correction
        left_s = self.finished_s + unfinished_s - self.transcribed_s
        return left_s if left_s > 0.01 * unfinished_s > 0 else None
