"""Finds the digits that Whisper dropped from an English string that holds a run.

The string is decoded again from its phones, at a price in nats for each digit that is added or changed.
None is taken away, as the phone network misses quiet and hurried ones that Whisper hears.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asr.features.mel import FRAME_S
from asr.lattice.consensus import Slot
from asr.records import Alternative
from asr.support.arrays import Float32, Float64
from asr.support.kernel_cache import cached_njit
from asr.whisper.phone_edges import GAP, WORST_FIT, word_states
from asr.whisper.phone_network import phone_network
from asr.whisper.runs import NAME_OF_FIGURE, Unit, units_of, with_blanks

_RUN = 3
_ADD_COST, _CHANGE_COST = 90.0, 100.0
_UNWRITTEN_COST = 4.5  # of a frame of other speech
_REACH_S = 3.0  # beyond the string, where no other word is nearer
_FEWEST_OF_A_NUMERAL = 6
# The least mean score over any 0.3 s. A numeral may be said in other words: "eight hundred", "double five".
_FIT_FRAMES, _LEAST_FIT, _LEAST_NUMERAL_FIT = 30, -3.8, -2.5
_POSTERIOR = 0.5  # of a digit that Whisper did not write


class _Arc(NamedTuple):
    """One digit that is said. Node i lies before the i-th that Whisper wrote."""

    source: int
    target: int
    cost: float
    sound: str
    figure: str


def with_checked_digits(slots: Sequence[Slot], power: Float32) -> list[Slot]:
    """Aligned slots of English, given 80 mel powers a frame. A string changes only if it grows."""
    checked, units = list(slots), units_of(slots)
    for string in reversed(list(_strings(units))):
        own = units[string.start : string.stop]
        earliest_s = units[string.start - 1].slot.end_s if string.start else 0.0
        latest_s = units[string.stop].slot.start_s if string.stop < len(units) else np.inf
        first = round(max(earliest_s, own[0].slot.start_s - _REACH_S) / FRAME_S)
        end = round(min(latest_s, own[-1].slot.end_s + _REACH_S) / FRAME_S)
        if found := _decoded(own, power[first:end]):
            words, old = [s for s in checked if s.written], {id(unit.whole or unit.slot) for unit in own}
            places = [place for place, word in enumerate(words) if id(word) in old]
            words[places[0] : places[-1] + 1] = [slot.shifted(first * FRAME_S) for slot in found]
            checked = with_blanks(words, checked)
    return checked


def _has_run(keys: Sequence[str]) -> bool:
    return any(len(list(run)) >= _RUN for _, run in groupby(keys))


def _strings(units: Sequence[Unit]) -> Iterator[range]:
    """The stretches of digits that hold a run. A numeral is never split."""
    for inside, group in groupby(
        range(len(units)), lambda p: bool(units[p].whole) or units[p].key in NAME_OF_FIGURE
    ):
        places = list(group)
        keys = [units[place].key for place in places]
        if inside and _has_run(keys) and set(keys) <= set(NAME_OF_FIGURE):
            yield range(places[0], places[-1] + 1)


def _arcs(keys: Sequence[str]) -> Iterator[_Arc]:
    """No other digit is added inside a run: there, an accent would split one turn into two digits."""
    for node in range(len(keys) + 1):
        is_in_run = 0 < node < len(keys) and keys[node - 1] == keys[node]
        for figure in [keys[node]] if is_in_run else NAME_OF_FIGURE:
            yield _Arc(node, node, _ADD_COST, NAME_OF_FIGURE[figure], figure)
    for node, key in enumerate(keys):
        for figure, name in (*NAME_OF_FIGURE.items(), *[("0", "oh")] * (key == "0")):
            yield _Arc(node, node + 1, _CHANGE_COST * (figure != key), name, figure)


def _decoded(units: Sequence[Unit], power: Float32) -> list[Slot]:
    """The words that should replace the units, with times in `power`; none if the units should stay."""
    has_numeral = any(unit.whole for unit in units)
    if len(power) < _FIT_FRAMES or (has_numeral and len(units) < _FEWEST_OF_A_NUMERAL):
        return []
    scores, arcs = phone_network().scores(power).clip(min=-WORST_FIT), list(_arcs([u.key for u in units]))
    scores[:, GAP] = scores[:, GAP].clip(min=-_UNWRITTEN_COST)
    chains = [word_states(arc.sound) for arc in arcs]
    table = np.array([(arc.source, arc.target, len(chain)) for arc, chain in zip(arcs, chains, strict=True)])
    steps = _best_arcs(scores, np.concatenate(chains), table, np.array([arc.cost for arc in arcs]))
    path = [arcs[int(index)] for index in steps[:, 0]]
    if len(path) <= len(units) or not _has_run([arc.figure for arc in path]):
        return []
    fits = scores[:, GAP].copy()
    for _, first, end, total in steps:
        fits[int(first) : int(end)] = total / (end - first)
    worst = np.convolve(fits, np.ones(_FIT_FRAMES) / _FIT_FRAMES, "valid").min()
    if worst < (_LEAST_NUMERAL_FIT if has_numeral else _LEAST_FIT):
        return []
    return _written(units, path, steps[:, 1:3] * FRAME_S)


def _written(units: Sequence[Unit], path: Sequence[_Arc], spans_s: Float64) -> list[Slot]:
    """One numeral if it was one, and else a word a digit. The closing mark stays."""
    last = units[-1].slot.written
    closing = last[len(last.rstrip(".,;:!?")) :]
    if (whole := units[0].whole) and whole is units[-1].whole:
        return [
            _new_word(whole, "".join(arc.figure for arc in path) + closing, spans_s[0, 0], spans_s[-1, 1])
        ]
    words = []
    for place, (arc, (start_s, end_s)) in enumerate(zip(path, spans_s.tolist(), strict=True)):
        unit, is_last = units[min(arc.source, len(units) - 1)], place == len(path) - 1
        if arc.cost or unit.whole or is_last != (unit is units[-1]):
            words.append(_new_word(unit.slot, arc.figure + (closing if is_last else ","), start_s, end_s))
        else:
            words.append(replace(unit.slot, start_s=start_s, end_s=end_s))
    return words


def _new_word(model: Slot, text: str, start_s: float, end_s: float) -> Slot:
    rivals = Alternative(text, _POSTERIOR), Alternative("", 1 - _POSTERIOR)
    return replace(model, written=f" {text}", rivals=rivals, start_s=float(start_s), end_s=float(end_s))


@cached_njit(nogil=True)
def _best_arcs(
    scores: Float32, states: NDArray[np.int64], arcs: NDArray[np.int64], costs: Float64
) -> Float64:
    """The best path from the first node to the last, as rows of (arc, first frame, end frame, score).

    `arcs` has rows of (source, target, number of `states`). A node may hold a gap. No rows if no path fits.
    """
    nodes = arcs[:, 1].max() + 1
    totals = np.full((len(scores) + 1, nodes), -np.inf)
    totals[0, 0] = 0
    came = np.full((len(scores) + 1, nodes, 3), -1, np.int32)  # by which arc, from which frame and node
    inside, entered = np.full(len(states), -np.inf), np.zeros(len(states), np.int64)
    for frame in range(len(scores)):
        now, end = totals[frame + 1], 0
        for node in range(nodes):
            now[node] = totals[frame, node] + scores[frame, GAP]
            came[frame + 1, node, 1], came[frame + 1, node, 2] = frame, node
        for arc in range(len(arcs)):
            source, target, first, end = arcs[arc, 0], arcs[arc, 1], end, end + arcs[arc, 2]
            for state in range(end - 1, first - 1, -1):
                arriving = inside[state - 1] if state > first else totals[frame, source] - costs[arc]
                if arriving > inside[state]:
                    inside[state], entered[state] = arriving, entered[state - 1] if state > first else frame
                inside[state] += scores[frame, states[state]]
            if inside[end - 1] > now[target]:
                now[target], origin = inside[end - 1], came[frame + 1, target]
                origin[0], origin[1], origin[2] = arc, entered[end - 1], source
    steps, count, frame, node = np.empty((len(scores), 4)), 0, len(scores), nodes - 1
    while frame and totals[frame, node] > -np.inf:
        arc, start, source = came[frame, node]
        if arc >= 0:
            row, count = steps[count], count + 1
            row[0], row[1], row[2] = arc, start, frame
            row[3] = totals[frame, node] - totals[start, source] + costs[arc]
        frame, node = start, source
    return steps[:count][::-1]
