"""One recording's work, as the planner describes it to a worker."""

from typing import NamedTuple, Self


class Task(NamedTuple):
    """`cost` is the estimated audio in seconds. `part` is the recording's place in DEST, if it has one."""

    uri: str
    reason: str
    cost: float
    size: int | None = None
    version: str | None = None
    language: str | None = None
    metadata: str | None = None
    part: int | None = None
    has_transcript: bool = False
    share: tuple[int, int] = (0, 1)

    def split(self, shares: int) -> list[Self]:
        return [self._replace(cost=self.cost / shares, share=(index, shares)) for index in range(shares)]
