"""A prefix beam search (Hannun et al. 2014) that merges hypotheses wherever a word begins.

Within a word, a hypothesis sums over the alignments of one spelling since one start. Those that begin a word
at the same step, in the same state of the language model and after the same few tokens, become one. That one
is a node of the word lattice. Every hypothesis and every transition is kept, so they form a lattice too.

Time goes in steps. CTC takes one a frame. A transducer has `rounds` steps in each, as it may emit several
tokens there, and its durations skip frames (Xu et al. 2023). One more frame emits the end of the audio.
"""

from typing import Any, NamedTuple

import numpy as np

from asr.frames.search.letter_trie import ROOT
from asr.frames.search.spelling import TokenRoles
from asr.frames.search.terms import Terms, follow_terms
from asr.frames.search.word_model import WordModel, close_word, spell
from asr.support.arrays import Float32, Indices
from asr.support.kernel_cache import cached_njit

HYPOTHESIS = np.dtype(
    [
        ("key", "i8"),  # equal for hypotheses that are merged
        ("score", "f8"),  # the log sum over all paths to it
        ("lookahead", "f8"),  # the language scores that its unfinished word is expected to add
        ("language", "f8"),  # the part of `score` that the letters of that word have earned
        ("step", "i4"),
        ("node", "i4"),  # the hypothesis that began its word
        ("spelling", "i8"),  # a hash of that word's tokens
        ("recent", "i8"),  # the last tokens, as the digits of one number
        ("token", "i4"),  # the last one other than the blank
        ("may_repeat", "?"),  # CTC: no blank has come since
        ("history", "i4"),  # the states of the word model and of the terms
        ("prefix", "i4"),
        ("term", "i4"),
        # The rest describes only the best transition into it.
        ("best_score", "f8"),
        ("before", "i4"),  # the hypothesis that `token` extended
        ("text", "i8"),  # a hash of all tokens
        ("first_step", "i4"),  # of the word's first spoken token, or -1
        ("end_step", "i4"),  # after its last
    ],
    align=True,
)
TRANSITION = np.dtype(
    [("source", "i4"), ("target", "i4"), ("token", "i4"), ("acoustic", "f8"), ("language", "f8")], align=True
)
_HYPOTHESES, _TRANSITIONS, _WAITING = range(3)
_SLOTS, _PROBES = 1 << 14, 8


class Rules(NamedTuple):
    frames: int
    rounds: int
    merges_repeats: bool
    recent_range: int
    """The number of tokens to the power of how many of the last ones tell hypotheses apart."""
    width: int
    """The most hypotheses that are extended at a step."""
    margin: float
    """Those that fall further behind the best are dropped."""


class Scores(NamedTuple):
    """Rows of log probabilities: for some `tokens`, the likeliest first, and for all `durations`."""

    tokens: Indices
    of_tokens: Float32
    durations: Indices
    of_durations: Float32


class Beam(NamedTuple):
    hypotheses: np.ndarray
    transitions: np.ndarray
    waiting: Indices
    """The hypotheses that are yet to be extended."""
    slots: Indices
    """A hash table of those."""
    counts: np.ndarray

    def filled(self) -> tuple[np.ndarray, np.ndarray]:
        return self.hypotheses[: self.counts[_HYPOTHESES]], self.transitions[: self.counts[_TRANSITIONS]]


def start_beam(tokens: TokenRoles, words: WordModel, terms: Terms) -> Beam:
    first = np.zeros(1, HYPOTHESIS)
    first["token"] = first["recent"] = tokens.blank
    first[["history", "term", "first_step"]] = words.start, terms.start, -1
    slots = np.zeros(_SLOTS, np.int32)
    return Beam(first, np.zeros(0, TRANSITION), np.zeros(1, np.int32), slots, np.array([1, 0, 1]))


@cached_njit()
def search_frames(
    beam: Beam, scores: Scores, rules: Rules, tokens: TokenRoles, words: WordModel, terms: Terms
) -> Beam:
    """The whole search, where a frame's scores are the same for all hypotheses: row t is frame t."""
    for frame in range(rules.frames + 1):
        chosen = take_earliest(beam, rules)
        beam = extend(beam, chosen, np.full(len(chosen), frame), scores, rules, tokens, words, terms)
    return beam


@cached_njit()
def take_earliest(beam: Beam, rules: Rules) -> np.ndarray:
    """The hypotheses of the next step that survive the pruning, the best first. They wait no longer."""
    count = 0
    chosen, costs = np.empty(beam.counts[_WAITING], np.int32), np.empty(beam.counts[_WAITING])
    while not count:
        step, best, left = 1 << 30, -np.inf, 0
        for number in beam.waiting[: beam.counts[_WAITING]]:
            each = beam.hypotheses[number]
            # One that has skipped ahead has paid for more of the audio, so it may prune those behind it.
            step, best = min(step, each.step), max(best, each.score + each.lookahead)
        for number in beam.waiting[: beam.counts[_WAITING]]:
            each = beam.hypotheses[number]
            if each.step > step:
                beam.waiting[left] = number
                left += 1
            elif each.score + each.lookahead >= best - rules.margin:
                chosen[count], costs[count] = number, -each.score - each.lookahead
                count += 1
        beam.counts[_WAITING] = left
    return chosen[np.argsort(costs[:count])[: rules.width]]


@cached_njit()
def extend(
    beam: Beam,
    chosen: np.ndarray,
    rows: np.ndarray,
    scores: Scores,
    rules: Rules,
    tokens: TokenRoles,
    words: WordModel,
    terms: Terms,
) -> Beam:
    """Add what follows each chosen hypothesis under its row of `scores`. The beam's arrays may be new."""
    beam = _with_room(beam, len(chosen) * scores.tokens.shape[1] * len(scores.durations))
    hypotheses, transitions, waiting, slots, counts = beam
    is_guided, floor = words.weight > 0 or len(terms.rewards) > 1, -np.inf
    for place, source in enumerate(chosen):
        old, row = hypotheses[source], rows[place]
        frame, is_last = old.step // rules.rounds, old.step // rules.rounds == rules.frames
        for rank in range(scores.tokens.shape[1]):
            token, token_score = scores.tokens[row, rank], scores.of_tokens[row, rank]
            if token_score < scores.of_tokens[row, 0] - rules.margin or token_score == -np.inf:
                break
            if not is_guided and old.score + token_score < floor:
                break
            is_blank = token == tokens.blank
            is_new = not is_blank and not (old.may_repeat and token == old.token)
            opens = is_new and tokens.opens_word[token]
            history, prefix, term, lookahead, language = old.history, old.prefix, old.term, old.lookahead, 0.0
            if is_new and is_guided:
                letters = tokens.letters[tokens.first_letter[token] : tokens.first_letter[token + 1]]
                history, prefix, term, language = _language_step(old, letters, opens, is_last, words, terms)
                lookahead = words.lookaheads[prefix] + terms.lookaheads[term]
            for column, duration in enumerate(scores.durations):
                acoustic = token_score + scores.of_durations[row, column]
                score = old.score + acoustic + language
                if score + lookahead < floor:
                    continue
                floor = max(floor, score + lookahead - rules.margin)
                end_step = (frame + max(duration, 1)) * rules.rounds
                step = end_step if duration or is_blank else old.step + 1
                # The next free entry holds the successor until it is known to be new.
                fresh = counts[_HYPOTHESES]
                hypotheses[fresh] = old
                new = hypotheses[fresh]
                new.step = step if is_last else min(step, rules.frames * rules.rounds)
                new.score, new.best_score, new.lookahead = score, score, lookahead
                new.history, new.prefix, new.term = history, prefix, term
                new.may_repeat = rules.merges_repeats and not is_blank
                if is_new:
                    new.before, new.token, new.text = source, token, _mix(old.text, token)
                    new.recent = (old.recent * len(tokens.opens_word) + token) % rules.recent_range
                    new.spelling, new.language = _mix(old.spelling, token), old.language + language
                if opens:
                    new.node, new.spelling, new.language, new.first_step = fresh, 0, 0.0, -1
                    key = _mix(_mix(_mix(_mix(-1, old.step), new.recent), history), term)
                else:
                    key = _mix(_mix(new.spelling, new.node), new.may_repeat)
                if not is_blank and tokens.is_spoken[token]:
                    new.first_step = old.step if new.first_step < 0 else new.first_step
                    new.end_step = end_step
                new.key = 0 if is_last else _mix(key, new.step)
                target = _merge(hypotheses, slots, fresh, old.step)
                if target == fresh:
                    waiting[counts[_WAITING]] = fresh
                    counts[_HYPOTHESES] += 1
                    counts[_WAITING] += 1
                made = transitions[counts[_TRANSITIONS]]
                made.source, made.target, made.token = source, target, token
                made.acoustic, made.language = acoustic, language
                counts[_TRANSITIONS] += 1
    return beam


@cached_njit(inline="always")
def _language_step(
    old: Any, letters: np.ndarray, opens: bool, is_last: bool, words: WordModel, terms: Terms
) -> tuple[int, int, int, float]:
    history, prefix, closing, spelled = old.history, old.prefix, 0.0, 0.0
    if words.weight > 0:
        if opens:
            history, closing = close_word(words, history, prefix, is_last)
        prefix, spelled = spell(words, ROOT if opens else prefix, letters)
    term, earned = follow_terms(terms, old.term, letters)
    return history, prefix, term, closing + spelled + earned


@cached_njit(inline="always")
def _merge(hypotheses: np.ndarray, slots: np.ndarray, fresh: int, step: int) -> int:
    """The waiting hypothesis that takes in the fresh one, or else the fresh one.

    A slot is free once its hypothesis has had its step. That may hide an equal one, which loses no path.
    """
    new = hypotheses[fresh]
    for probe in range(_PROBES):
        slot = (new.key + probe) & (_SLOTS - 1)
        number = slots[slot]
        other = hypotheses[number]
        if other.step <= step:
            break
        if other.key == new.key:
            total, node = np.logaddexp(other.score, new.score), other.node
            if new.best_score > other.best_score:
                hypotheses[number] = new
            other.score, other.node = total, node
            return number
    slots[slot] = fresh
    return fresh


@cached_njit(inline="always")
def _mix(value: int, more: int) -> int:
    mixed = (np.int64(value) ^ np.int64(more + 1) * 0x2545F4914F6CDD1D) * 0x5851F42D4C957F2D
    return mixed ^ (mixed >> 29)  # type: ignore[return-value]


@cached_njit()
def _with_room(beam: Beam, more: int) -> Beam:
    counts = beam.counts
    return Beam(
        _grown(beam.hypotheses, counts[_HYPOTHESES] + more),
        _grown(beam.transitions, counts[_TRANSITIONS] + more),
        _grown(beam.waiting, counts[_WAITING] + more),
        beam.slots,
        counts,
    )


@cached_njit()
def _grown(array: np.ndarray, size: int) -> np.ndarray:
    if size <= len(array):
        return array
    grown = np.empty(2 * size, array.dtype)
    for index in range(len(array)):
        grown[index] = array[index]
    return grown
