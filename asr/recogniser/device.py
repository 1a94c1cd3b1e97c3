"""The seam between a recogniser and what runs its network in PyTorch, which may be on another machine.

Calls, items and results can be pickled. An item holds all that its result depends on, so any device can
answer it, again and in any batch. Light to import.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from asr.settings import Settings


class Call(NamedTuple):
    """Items of equal calls may share a batch."""

    operation: str
    model: str
    """A name under which any machine finds the same files."""
    settings: Settings
    options: tuple[Any, ...] = ()


class Item(Protocol):
    @property
    def cost(self) -> float:
        """In seconds of audio. A batch takes about its count times its highest cost."""


class Device(Protocol):
    def run(self, call: Call, items: Sequence[Item]) -> list[Any]:
        """A result for each item, which depends on no other beyond rounding. Items are only read."""


BATCH_SIZE = 16
"""How many windows a recogniser likes to bring to a device at once."""
