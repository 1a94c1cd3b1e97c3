"""Which states model a phone in a context. "Phone" stands for any unit, a letter or a whole word too."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asr.support.arrays import Indices

SILENCE_NAME = "<sil>"
SILENCE = 0
SILENCE_STATES = 3
NO_STATE = -1

INSIDE, FIRST, LAST, ALONE = PLACES = range(4)
"""A phone's place in its word."""


def place_in_word(index: int, length: int) -> int:
    return FIRST * (index == 0) + LAST * (index == length - 1)


@dataclass(frozen=True, eq=False)
class Tying:
    """`table[phone, place, left, right, step]` is a state, or NO_STATE past the phone's last step.

    Without context, the three middle axes have length 1. Silence is phone 0, never depends on context, and
    is the context at both ends of an utterance.
    """

    phones: tuple[str, ...]
    table: Indices

    @classmethod
    def without_context(cls, units: Sequence[str], states_per_unit: int = 3) -> "Tying":
        lengths = np.array([SILENCE_STATES] + [states_per_unit] * len(units))
        used = np.arange(lengths.max()) < lengths[:, None]
        table = np.full(used.shape, NO_STATE, np.int32)
        table[used] = np.arange(used.sum())
        return cls((SILENCE_NAME, *units), table[:, None, None, None, :])

    @property
    def has_context(self) -> bool:
        return self.table.shape[1] > 1

    @cached_property
    def state_count(self) -> int:
        return int(self.table.max()) + 1

    @cached_property
    def phone_ids(self) -> dict[str, int]:
        return {phone: index for index, phone in enumerate(self.phones)}

    @cached_property
    def state_phones(self) -> Indices:
        """The phone that each state belongs to."""
        phones = np.empty(self.state_count, np.int32)
        for phone, states in enumerate(self.table):
            phones[states[states != NO_STATE]] = phone
        return phones

    @property
    def full_table(self) -> Indices:
        """A view of `table` that takes any context, whether or not it matters."""
        count = len(self.phones)
        return np.broadcast_to(self.table, (count, len(PLACES), count, count, self.table.shape[-1]))

    def states(self, phone: int, place: int, left: int, right: int) -> tuple[int, ...]:
        row = self.table[phone, place, left, right] if self.has_context else self.table[phone, 0, 0, 0]
        return tuple(state for state in row.tolist() if state != NO_STATE)
