"""Where two recognisers' words differ in more than style."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.scoring import align, normalise

_VARIANTS = {"ok": ("okay",), "alright": ("all", "right")}


class Stretch(NamedTuple):
    """The two systems' words for the same sound."""

    first: Sequence[Slot]
    second: Sequence[Slot]
    agrees: bool


def text_of(words: Sequence[Slot]) -> str:
    return "".join(word.written for word in words)


def stretches(first: Sequence[Slot], second: Sequence[Slot], language: str) -> Iterator[Stretch]:
    """Those that agree are as short as can be. "Twenty five" agrees with "25", and "um" with nothing."""
    for agrees, run in groupby(_pieces(first, second, language), lambda piece: piece.agrees):
        pieces = list(run)
        if agrees:
            yield from pieces
            continue
        sides = [w for each in pieces for w in each.first], [w for each in pieces for w in each.second]
        one, other = ("".join(_normalised(text_of(side), language)) for side in sides)
        yield Stretch(*sides, agrees=one == other)


def _pieces(first: Sequence[Slot], second: Sequence[Slot], language: str) -> Iterator[Stretch]:
    """The alignment of the units that are scored, cut wherever both systems are between words."""
    units = [[_units(word.written, language) for word in side] for side in (first, second)]
    is_last = [[place == len(own) for own in side for place in range(1, len(own) + 1)] for side in units]
    starts, ends, is_between, agrees = [0, 0], [0, 0], [True, True], True
    for *places, is_same in zip(*align(*([u for own in side for u in own] for side in units)), strict=True):
        for side, place in enumerate(places):
            if place >= 0:
                is_between[side] = is_last[side][place]
                ends[side] += is_between[side]
        agrees &= bool(is_same)
        if all(is_between):
            yield Stretch(first[starts[0] : ends[0]], second[starts[1] : ends[1]], agrees)
            starts, agrees = list(ends), True


@lru_cache(maxsize=1 << 14)
def _units(word: str, language: str) -> tuple[str, ...]:
    return tuple(_normalised(key := word_key(word), language)) or (key,)


def _normalised(text: str, language: str) -> list[str]:
    return [part for unit in normalise(text, language) for part in _VARIANTS.get(unit, (unit,))]
