"""Gives a run of one digit or word, as in an account number, as many repeats as the audio holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise, takewhile
from statistics import mode
from typing import NamedTuple

import numpy as np

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.recogniser.repeats import respelled, with_blanks
from asr.records import Seconds
from asr.support.arrays import Float32, Float64, Mask
from asr.support.masks import true_runs
from asr.whisper.engine import POSITION_S
from asr.whisper.repeats import Positions, find_repeats

DIGIT_CONTEXT = " 4, 0, 7, 9, 5, 1, 8, 3, 6, 2."
"""After this, Whisper hears digits where it can. Without it, a run of fives easily becomes "bye, bye"."""
_NAMES = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
NAME_OF_FIGURE = {str(figure): name for figure, name in enumerate(_NAMES)}
_FIGURES = {name: figure for figure, name in NAME_OF_FIGURE.items()}
_FEWEST_DIGITS = 3
_FEWEST_WORDS = 4
_NUMERAL = re.compile(r"\W*\d[\d,.()-]*\d\W*")
_QUANTITY = re.compile(r".*[$€£%].*|\W*\d{1,3}([,.]\d{3})+\W*")
_DIGIT = re.compile(r"\D*\d(?:\D+$)?")
_LONGEST_DIGIT_S = 0.6  # of sound; a longer repeat inside a numeral is something like "fifty-five"
_SHORTEST_DIGIT_S = 0.12
_LEAST_REPEAT_SHARE = 0.35  # of the usual sound of a repeat
_LEAST_SOUND_S = 0.07
_SHORT_DIGIT_ALLOWANCE = 0.25
_NEAR_S = 2.0
_STAMMER_WORDS = 7
_SURE, _MOST_WORDS_LOST = 0.8, 2


Span = tuple[Seconds, Seconds]


class Audio(NamedTuple):
    """What the runs of one excerpt are checked against."""

    states: Float32  # (positions, width), the encoder's
    levels: Float32  # (positions,), amplitudes
    audible: Mask  # (positions,)
    align: Callable[[Sequence[Slot]], list[Slot]]
    """The same number of slots, with times."""
    decode: Callable[[Seconds, Seconds, str], list[Slot]]
    """The words of a stretch that is decoded alone after some text, with times in the excerpt."""

    def sound_s(self, start_s: Seconds, end_s: Seconds) -> Seconds:
        return float(self.audible[_position(start_s) : _position(end_s)].sum()) * POSITION_S


class Unit(NamedTuple):
    """A word, or one digit of a numeral. The units of a numeral share it as their `whole`."""

    slot: Slot
    whole: Slot | None = None

    @property
    def key(self) -> str:
        key = word_key(self.slot.written)
        return _FIGURES.get(key, key)


def has_run(slots: Sequence[Slot]) -> bool:
    return _first_run(units_of(slots), 0) is not None


def stammered_stretch(slots: Sequence[Slot], duration_s: Seconds) -> Span | None:
    """The surroundings of a word that is no digit and comes again and again, as misheard digits do."""
    units = units_of(slots)
    stammered = [
        unit.slot
        for place, unit in enumerate(units)
        if not unit.key.isdigit()
        and _is_stammer([other.key for other in units[place : place + _STAMMER_WORDS]])
    ]
    if not stammered:
        return None
    last = [unit.slot for unit in units if unit.key == Unit(stammered[-1]).key][-1]
    earlier = [unit.slot.end_s for unit in units if unit.slot.end_s < stammered[0].start_s - _NEAR_S]
    later = [unit.slot.start_s for unit in units if unit.slot.start_s > last.end_s + _NEAR_S]
    return max(earlier, default=0.0), min(later, default=duration_s)


def _is_stammer(keys: Sequence[str]) -> bool:
    """The first word comes often, and somewhere twice in a row: "all dissent, all delay, all ..." is none."""
    return keys.count(keys[0]) >= _FEWEST_WORDS and (keys[0], keys[0]) in pairwise(keys)


def as_digits(slots: Sequence[Slot], stretch: Span, search: Callable[..., list[Slot]]) -> list[Slot]:
    """What `search(start_s, end_s)` finds in a stammered stretch of `slots` after a prompt of digits.

    It may count on for one sound, as in "7, 7, 7, 8" or "7, 8, 7, 8". Two repeats leave no room for that, so
    where the repeats get several digits, a search of the first two names them all.
    """
    inside = _units_within(slots, stretch)
    stammered = mode(unit.key for unit in inside)
    repeats = [unit.slot for unit in inside if unit.key == stammered]

    def on_repeats(found: Sequence[Slot]) -> list[Unit]:
        units = units_of(found)
        return [u for u in units if any(t.start_s <= _middle_s(u.slot) <= t.end_s for t in repeats)]

    found = search(*stretch)
    if len(repeats) < 2 or len({unit.key for unit in on_repeats(found) if unit.key.isdigit()}) < 2:
        return found
    opening = search(stretch[0], repeats[1].end_s)
    named = on_repeats(opening)
    if not named or not named[0].key.isdigit():
        return found
    before = [slot for slot in opening if _middle_s(slot) < repeats[0].start_s]
    after = [slot for slot in found if _middle_s(slot) > repeats[-1].end_s and slot.end_s > slot.start_s]
    own = [slot for slot in slots if repeats[0].start_s <= _middle_s(slot) <= repeats[-1].end_s]
    return [*before, *(respelled(s, f" {named[0].key},") if s in repeats else s for s in own), *after]


def with_digits(slots: Sequence[Slot], stretch: Span, found: Sequence[Slot]) -> list[Slot]:
    """The slots with what was `found` in that stretch in place of their own, if that is mostly digits."""
    are_digits = [unit.key.isdigit() for unit in units_of(found)]
    if sum(are_digits) < max(_FEWEST_WORDS, len(are_digits) / 2):
        return list(slots)
    # After a prompt of digits Whisper may invent more of them, in place of words that it was sure of.
    inside = _units_within(slots, stretch)
    sure = {unit.key for unit in inside if unit.slot.rivals[0].posterior > _SURE and not unit.key.isdigit()}
    if len(sure - {unit.key for unit in units_of(found)}) > _MOST_WORDS_LOST:
        return list(slots)
    before = [slot for slot in slots if _middle_s(slot) < stretch[0]]
    return [*before, *found, *(slot for slot in slots if _middle_s(slot) > stretch[1])]


def recount_runs(slots: Sequence[Slot], audio: Audio) -> list[Slot]:
    """Aligned slots, with each run as long as it sounds, and the words beside it that Whisper dropped."""
    units = units_of(slots)
    if any(unit.whole for unit in units):
        apart = [replace(unit.slot, written=f" {unit.key},") if unit.whole else unit.slot for unit in units]
        timed = audio.align(apart)
        if len(timed) < len(units):
            return list(slots)
        units = [
            unit._replace(slot=replace(unit.slot, start_s=own.start_s, end_s=own.end_s))
            for unit, own in zip(units, timed, strict=True)
        ]
    done, is_changed = 0, False
    while run := _first_run(units, done):
        if mended := _mend(units, run, audio):
            head, tail = mended
            units, done, is_changed = [*head, *tail], len(head), True
        else:
            done = run.stop
    return with_blanks(_joined(units), slots) if is_changed else list(slots)


def word_spans(slots: Sequence[Slot]) -> tuple[list[int], Float64]:
    """The places of the slots that hold a word, and their (words, 2) starts and ends."""
    words = [place for place, slot in enumerate(slots) if slot.written]
    return words, np.array([(slots[place].start_s, slots[place].end_s) for place in words]).reshape(-1, 2)


def units_of(slots: Sequence[Slot]) -> list[Unit]:
    units = []
    for slot in slots:
        if _NUMERAL.fullmatch(slot.written) and not _QUANTITY.fullmatch(slot.written):
            units += [Unit(replace(slot, written=digit), slot) for digit in _DIGIT.findall(slot.written)]
        elif slot.written:
            units.append(Unit(slot))
    return units


def _units_within(slots: Sequence[Slot], stretch: Span) -> list[Unit]:
    return [unit for unit in units_of(slots) if stretch[0] <= _middle_s(unit.slot) <= stretch[1]]


def _joined(units: Sequence[Unit]) -> list[Slot]:
    slots = []
    for _, group in groupby(units, lambda unit: id(unit.whole or unit.slot)):
        parts = [unit.slot for unit in group]
        slots.append(replace(respelled(parts[0], "".join(p.written for p in parts)), end_s=parts[-1].end_s))
    return slots


def _first_run(units: Sequence[Unit], first: int) -> range | None:
    for key, group in groupby(units[first:], lambda unit: unit.key):
        end = first + len(list(group))
        if key and end - first >= (_FEWEST_DIGITS if key in _FIGURES.values() else _FEWEST_WORDS):
            return range(first, end)
        first = end
    return None


def _mend(units: list[Unit], run: range, audio: Audio) -> tuple[list[Unit], list[Unit]] | None:
    """The units up to the end of what is now settled, and those after it. None leaves the run as it is."""
    before, own, after = units[: run.start], units[run.start : run.stop], units[run.stop :]
    duration_s = len(audio.audible) * POSITION_S
    earliest_s = before[-1].slot.end_s if before else 0.0
    latest_s = after[0].slot.start_s if after else duration_s
    if after and after[0].key.isdigit() and latest_s - own[-1].slot.end_s < POSITION_S:
        latest_s = after[0].slot.end_s  # It may be invented, and lie on the second half of the last repeat.
    seeds = range(_position(own[0].slot.start_s), _position(own[2].slot.end_s))
    bounds = range(_position(earliest_s), min(_position(latest_s), len(audio.audible)))
    repeats = find_repeats(audio.states, audio.levels, audio.audible, seeds, bounds)
    if len(repeats) < 2:
        # A loop that has no sound of its own goes back to one repeat.
        is_crowded = audio.sound_s(earliest_s, latest_s) < _SHORTEST_DIGIT_S * len(own)
        is_loop = not own[0].whole and len(own) >= _FEWEST_WORDS and is_crowded
        return ([*before, own[-1]], units[run.stop :]) if is_loop else None
    spans = _repeat_spans(repeats, audio.audible, bounds)
    repeat_s = max(float(np.median([audio.sound_s(*span) for span in spans])), _SHORTEST_DIGIT_S)
    spans = [span for span in spans if audio.sound_s(*span) >= _LEAST_REPEAT_SHARE * repeat_s]
    if len(spans) < 2:
        return None
    if any(unit.whole for unit in own) and (len(spans) < _FEWEST_DIGITS or repeat_s > _LONGEST_DIGIT_S):
        return None
    counted = [
        unit._replace(slot=replace(unit.slot, start_s=start_s, end_s=end_s))
        for unit, (start_s, end_s) in zip(_resized(own, len(spans)), spans, strict=True)
    ]
    if not own[0].key.isdigit():
        return [*before, *counted], after
    # Whisper drops and garbles digits beside a long run, but not beside two repeats of it.
    near_before, near_after = _near(before[::-1], counted[0].slot)[::-1], _near(after, counted[-1].slot)
    before, after = before[: len(before) - len(near_before)], after[len(near_after) :]
    start_s = before[-1].slot.end_s if before else 0.0
    end_s = after[0].slot.start_s if after else duration_s
    head = _beside(own[0].key, near_before, (start_s, spans[0][0]), (start_s, spans[1][1]), repeat_s, audio)
    tail = _beside(own[0].key, near_after, (spans[-1][1], end_s), (spans[-2][0], end_s), repeat_s, audio)
    # What the first search wrote after the run has not been checked for a run of its own.
    is_checked = not any(unit is old for unit in tail for old in near_after)
    return (
        ([*before, *head, *counted, *tail], after)
        if is_checked
        else ([*before, *head, *counted], [*tail, *after])
    )


def _beside(
    digit: str, old: list[Unit], span: Span, wider: Span, repeat_s: Seconds, audio: Audio
) -> list[Unit]:
    """The units for the `span` beside a run of `digit`: the old ones, or those found in `wider`."""

    def said(units: Sequence[Unit]) -> list[Unit]:
        def has_room(unit: Unit) -> bool:
            own_s = audio.sound_s(max(unit.slot.start_s, span[0]), min(unit.slot.end_s, span[1]))
            return not unit.key.isdigit() or own_s >= (repeat_s / 2 if unit.key == digit else _LEAST_SOUND_S)

        return [unit for unit in units if span[0] <= _middle_s(unit.slot) <= span[1] and has_room(unit)]

    room = audio.sound_s(*span) / repeat_s
    if not old and room < _LEAST_REPEAT_SHARE:
        return old
    found = units_of(audio.decode(*wider, DIGIT_CONTEXT))
    new = said(found)
    # The digits of a numeral have only rough times, so they are not dropped for lack of room.
    old = [unit for unit in old if unit.whole or not unit.key.isdigit() or said([unit])]
    old_digits, new_digits = (sum(unit.key.isdigit() for unit in units) for units in (old, new))
    is_clearer = new_digits > old_digits and len(new) - new_digits < len(old) - old_digits
    # Digits differ in length, and Whisper more often drops one than adds one.
    expected = room + _SHORT_DIGIT_ALLOWANCE
    fits_better = abs(len(new) - expected) < abs(len(old) - expected) and new_digits != old_digits
    return new if found and (is_clearer or fits_better) else old


def _near(units: Sequence[Unit], edge: Slot) -> list[Unit]:
    """Of units that lead away from a run's edge, those that may belong to its number."""

    def is_near(unit: Unit) -> bool:
        return unit.key.isdigit() or abs(_middle_s(unit.slot) - _middle_s(edge)) < _NEAR_S

    return list(takewhile(is_near, units))


def _resized(units: Sequence[Unit], count: int) -> list[Unit]:
    """The first and the last stay, as they bear the capital and the closing mark."""
    if count <= len(units):
        kept = [*units[: count - 1], units[-1]]
        # The last may now be all that is left of its numeral.
        if kept[-1].whole and kept[-1].whole is not kept[-2].whole and not kept[-1].slot.written[0].isspace():
            kept[-1] = kept[-1]._replace(whole=kept[-2].whole)
        return kept
    model = units[-2]
    if model.whole and model.slot.written[0].isspace():
        model = model._replace(slot=replace(model.slot, written=model.key))
    return [*units[:-1], *[model] * (count - len(units)), units[-1]]


def _repeat_spans(repeats: Positions, audible: Mask, bounds: range) -> list[Span]:
    """Repeats part at the longest silence between their middles, or halfway where there is none."""
    period = int(np.median(np.diff(repeats)))
    middles = [int(repeats[0]) - period, *repeats.tolist(), int(repeats[-1]) + period]
    pauses = []
    for left, right in pairwise(middles):
        first, last = max(left, bounds.start), min(right, bounds.stop)
        edges = true_runs(~audible[first:last])
        halfway = min(max((left + right) // 2, first), last)
        pauses.append(first + edges[np.diff(edges).argmax()] if len(edges) else np.array([halfway] * 2))
    return [(int(left[1]) * POSITION_S, int(right[0]) * POSITION_S) for left, right in pairwise(pauses)]


def _middle_s(slot: Slot) -> Seconds:
    return (slot.start_s + slot.end_s) / 2


def _position(time_s: Seconds) -> int:
    return max(round(time_s / POSITION_S), 0)
