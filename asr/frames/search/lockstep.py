"""A transducer's beams for a batch of clips, advanced together, so that the networks run once a step.

The prediction network's output for a sequence of tokens is computed once, and kept in a numbered slot.
Python's work for a step does not grow with the batch.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numba.typed import List

from asr.frames.networks import transducer as tdt
from asr.frames.posteriors import Posteriors
from asr.frames.search.beam import Beam, Rules, Scores, extend, start_beam, take_earliest
from asr.frames.search.spelling import TokenRoles
from asr.frames.search.terms import Terms
from asr.frames.search.word_model import WordModel
from asr.support.arrays import Float32, Indices
from asr.support.kernel_cache import cached_njit

Guides = tuple[TokenRoles, WordModel, Terms]


class Joint(Protocol):
    """The prediction and joint networks over the encoder's states of some clips."""

    durations: Indices
    max_symbols: int
    frames: Sequence[int]
    """Of each clip. A frame's place counts through all clips."""

    def step(self, new: Indices, rows: Indices) -> tuple[Posteriors, Float32]:
        """The log probabilities of tokens and of durations for `rows` of (place, slot).

        First, each row of `new`, a token and the slot of those before it, fills the next slot.
        Slot 0 is the state before any token.
        """


class NativeJoint:
    def __init__(self, net: tdt.Transducer, clips: Sequence[Float32]) -> None:
        self.durations, self.max_symbols = net.durations, net.max_symbols
        self.frames: Sequence[int] = list(map(len, clips))
        self._net, self._encoded = net, np.concatenate(clips)
        self._slots = [tuple(np.zeros_like(each[0]) for each in tdt.start(net))]

    def step(self, new: Indices, rows: Indices) -> tuple[Posteriors, Float32]:
        if len(new):
            states = np.stack([self._slots[slot][1] for slot in new[:, 1].tolist()])
            self._slots += zip(*tdt.predict(self._net, new[:, 0].copy(), states), strict=True)
        predictions = np.stack([self._slots[slot][0] for slot in rows[:, 1].tolist()])
        sums, count = self._encoded[rows[:, 0]] + predictions, len(self._net.embeddings)
        scores = tdt.join(self._net, np.zeros_like(sums[0]), sums)  # Each row has a frame of its own.
        return Posteriors.of(scores[:, :count].copy()), scores[:, count:].copy()


def search_together(
    joint: Joint, rules: Rules, rewards: Float32, guides: Guides
) -> list[tuple[Beam, Float32]]:
    """For each clip, its beam and its frames' certainties. A token earns its entry in `rewards`."""
    beams, slots = _started(start_beam(*guides))
    for _ in joint.frames[1:]:
        _append(beams, start_beam(*guides))
    firsts, is_done = np.cumsum([0, *joint.frames]), np.zeros(len(joint.frames), bool)
    certainties, leaders = np.zeros((firsts[-1], 2), np.float32), np.full(firsts[-1], -np.inf)
    while True:
        new, rows, picks = _pick(beams, slots, firsts, is_done, rules, *guides)
        if not len(rows):
            parts = np.split(certainties, firsts[1:-1])
            return [(_beam(beams, clip), own) for clip, own in enumerate(parts)]
        (tokens, of_tokens, entropies, *_), of_durations = joint.step(new, rows)
        scores = Scores(tokens, of_tokens, joint.durations, of_durations)
        _note_leaders(beams, picks, rows, of_tokens, entropies, leaders, certainties)
        _extend_all(beams, picks, firsts, scores, rewards, rules, *guides)


@cached_njit()
def _started(beam: Beam) -> tuple[Any, Any]:
    """Lists and dictionaries are made and read in kernels alone, as numba caches no other use of them."""
    beams, slots = List(), {0: 0}
    beams.append(beam)
    slots.clear()
    return beams, slots


@cached_njit()
def _append(beams: Any, beam: Beam) -> None:
    beams.append(beam)


@cached_njit()
def _beam(beams: Any, clip: int) -> Beam:
    return beams[clip]


@cached_njit(inline="always")
def _for_frames(rules: Rules, frames: int) -> Rules:
    return Rules(frames, rules.rounds, rules.merges_repeats, rules.recent_range, rules.width, rules.margin)


@cached_njit(nogil=True)
def _pick(
    beams: Any,
    slots: Any,
    firsts: np.ndarray,
    is_done: np.ndarray,
    rules: Rules,
    tokens: TokenRoles,
    words: WordModel,
    terms: Terms,
) -> tuple[Indices, Indices, Indices]:
    """The arguments of `Joint.step`, and the (clip, hypothesis, row) to extend. It ends finished beams."""
    most = len(beams) * rules.width
    new, rows, picks = (
        np.empty((most, 2), np.int32),
        np.empty((most, 2), np.int32),
        np.empty((most, 3), np.int32),
    )
    new_count = row_count = count = 0
    for clip in np.flatnonzero(~is_done):
        beam, own, first_row = beams[clip], _for_frames(rules, firsts[clip + 1] - firsts[clip]), row_count
        chosen = take_earliest(beam, own)
        frame = beam.hypotheses[chosen[0]].step // own.rounds
        if frame == own.frames:
            end, certain = np.full((1, 1), len(tokens.opens_word) - 1, np.int32), np.zeros((1, 1), np.float32)
            ending, zeros = (
                Scores(end, certain, np.ones(1, np.int32), certain),
                np.zeros(len(chosen), np.int64),
            )
            beams[clip], is_done[clip] = extend(beam, chosen, zeros, ending, own, tokens, words, terms), True
            continue
        for number in chosen:
            each = beam.hypotheses[number]
            if each.text not in slots:
                before = beam.hypotheses[each.before].text
                new[new_count, 0], new[new_count, 1] = each.token, slots[before] if len(slots) else 0
                slots[each.text], new_count = len(slots) + 1, new_count + 1
            row = first_row
            while row < row_count and rows[row, 1] != slots[each.text]:
                row += 1
            rows[row, 0], rows[row, 1] = firsts[clip] + frame, slots[each.text]
            picks[count, 0], picks[count, 1], picks[count, 2] = clip, number, row
            row_count, count = max(row_count, row + 1), count + 1
    return new[:new_count], rows[:row_count], picks[:count]


@cached_njit()
def _note_leaders(
    beams: Any,
    picks: Indices,
    rows: Indices,
    scores: Float32,
    entropies: Float32,
    leaders: np.ndarray,
    certainties: Float32,
) -> None:
    """A frame's certainties are those of the best hypothesis that led its beam there."""
    for index in range(len(picks)):
        clip, number, row = picks[index]
        score, place = beams[clip].hypotheses[number].score, rows[row, 0]
        if (not index or clip != picks[index - 1, 0]) and score > leaders[place]:
            leaders[place], certainties[place, 0], certainties[place, 1] = (
                score,
                scores[row, 0],
                entropies[row],
            )


@cached_njit(nogil=True)
def _extend_all(
    beams: Any,
    picks: Indices,
    firsts: np.ndarray,
    scores: Scores,
    rewards: Float32,
    rules: Rules,
    tokens: TokenRoles,
    words: WordModel,
    terms: Terms,
) -> None:
    for row in range(len(scores.tokens)):  # An insertion sort, as a reward moves few tokens.
        ranked, values = scores.tokens[row], scores.of_tokens[row]
        for rank in range(len(ranked)):
            token, value, place = ranked[rank], values[rank] + rewards[ranked[rank]], rank
            while place and values[place - 1] < value:
                ranked[place], values[place] = ranked[place - 1], values[place - 1]
                place -= 1
            ranked[place], values[place] = token, value
    start = 0
    for end in range(1, len(picks) + 1):
        clip = picks[start, 0]
        if end == len(picks) or picks[end, 0] != clip:
            own = _for_frames(rules, firsts[clip + 1] - firsts[clip])
            chosen, rows = picks[start:end, 1].copy(), picks[start:end, 2].astype(np.int64)
            beams[clip], start = extend(beams[clip], chosen, rows, scores, own, tokens, words, terms), end
