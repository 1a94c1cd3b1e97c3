"""Counts and statistics of disjoint data."""

from operator import add
from typing import Self


class Additive:
    """For a dataclass whose `+` adds up each field."""

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(add, vars(self).values(), vars(other).values()))
