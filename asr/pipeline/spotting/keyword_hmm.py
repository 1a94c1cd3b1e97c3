"""Typed keywords as chains of HMM states."""

from collections.abc import Sequence
from itertools import islice, product

import numpy as np

from asr.errors import InputError
from asr.keywords.odds import Candidates
from asr.keywords.sounds import pronunciations
from asr.keywords.terms import Term
from asr.language.lexicon import Lexicon, Pronunciation, grapheme_lexicon
from asr.language.text import split_words
from asr.pipeline.spotting.acoustics import STEP_S, Acoustics, Frames
from asr.pipeline.spotting.chains import Chains, Link, find_peaks
from asr.states.tying import NO_STATE, SILENCE, place_in_word

_MOST_CHAINS = 3
_MOVES = (-0.5, 0.0, -1.0)
_MOVES_AFTER_PAUSE = (-0.5, 0.0, 0.0)
_LEAST_PRIMARY = -5.0
_SLOW_LINK_S = 0.06  # on average over a word said slowly
_PAUSE_STEP = 1


class Keywords:
    """Several keywords, each with a chain for each way to say it."""

    def __init__(self, terms: Sequence[Term], acoustics: Acoustics, lexicon: Lexicon) -> None:
        self.names = [term.text for term in terms]
        ways = [_ways_to_say(term, acoustics, lexicon) for term in terms]
        self.chains = Chains.of([_links(way, acoustics) for own in ways for way in own])
        self.longest_s = _SLOW_LINK_S * int(np.diff(self.chains.gates).max())
        self._kind = "keyword" if acoustics.network is None else "keyword-by-network"
        self._owners = np.repeat(np.arange(len(terms)), [len(own) for own in ways])

    def candidates(self, frames: Frames) -> tuple[np.ndarray, Candidates]:
        """With the index in `names` of each."""
        peaks = find_peaks(self.chains, frames.scores, frames.filler, _LEAST_PRIMARY)
        return self._owners[peaks.chain], peaks.candidates(self._kind, self.chains, STEP_S)


def _ways_to_say(term: Term, acoustics: Acoustics, lexicon: Lexicon) -> list[tuple[Pronunciation, ...]]:
    """By the model's lexicon, else as in English, else letter by letter for a model of letters."""
    words, known = split_words(term.text), acoustics.model.tying.phone_ids
    letters = grapheme_lexicon(words)
    sources: list[list[list[Sequence[Pronunciation]]]] = [
        [[lexicon.get(word, ()) for word in words]],
        [[pronunciations((token,), _MOST_CHAINS, lexicon) for token in tokens] for tokens in term.readings],
        [[letters.get(word, ()) for word in words]],
    ]
    for readings in sources:
        each = max(1, _MOST_CHAINS // len(readings))
        ways = [way for choices in readings for way in islice(product(*choices), each)]
        if ways := [way for way in ways if way and all(unit in known for units in way for unit in units)]:
            return ways
    raise InputError(
        f"the model cannot pronounce the keyword {term.text!r}: respell it, or give an --example"
    )


def _links(words: Sequence[Pronunciation], acoustics: Acoustics) -> list[Link]:
    """Between words lies a pause, which a path skips for free."""
    tying = acoustics.model.tying
    places = [(index, len(word)) for word in words for index in range(len(word))]
    phones = [tying.phone_ids[unit] for word in words for unit in word]
    contexts: list[int | slice] = [slice(None), *phones, slice(None)]
    links = []
    for unit, (phone, (index, length)) in enumerate(zip(phones, places, strict=True)):
        rows = tying.full_table[phone, place_in_word(index, length), contexts[unit], contexts[unit + 2]]
        # Where a neighbour is unknown, each step takes the state that most neighbours give it.
        steps = rows.reshape(-1, rows.shape[-1]).T
        own = [Link(int(np.bincount(step).argmax()), unit, _MOVES) for step in steps if step[0] != NO_STATE]
        if unit and not index:
            links.append(Link(tying.states(SILENCE, 0, 0, 0)[_PAUSE_STEP], unit, _MOVES))
            own[0] = own[0]._replace(moves=_MOVES_AFTER_PAUSE)
        links += own
    for edge in {0, len(links) - 1}:
        links[edge] = links[edge]._replace(column=acoustics.in_any_context(links[edge].column))
    return links
