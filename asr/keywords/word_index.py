"""The words that an archive holds, each worked out once."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from asr.keywords.sounds import is_in_dictionary, phone_ids, pronunciations
from asr.keywords.spelling import Tokens, tokens_of

NOTHING = 0
"""The word without tokens."""


class Ragged(NamedTuple):
    """Row i is `values[first[i] : first[i + 1]]`."""

    first: np.ndarray
    values: np.ndarray

    @staticmethod
    def of(rows: Sequence[Sequence[int]]) -> "Ragged":
        return Ragged(np.cumsum([0, *map(len, rows)]), np.fromiter(chain(*rows), np.int32))

    def extended(self, rows: Sequence[Sequence[int]]) -> "Ragged":
        added = Ragged.of(rows)
        return Ragged(np.r_[self.first, self.first[-1] + added.first[1:]], np.r_[self.values, added.values])


class WordIndex:
    """Spellings with the same tokens are one word, with a row in `tokens`, `phones` and `in_dictionary`."""

    def __init__(self, *, with_sounds: bool) -> None:
        self.tokens = self.phones = Ragged.of([()])
        self.in_dictionary = np.ones(1, bool)
        self._with_sounds = with_sounds
        self._words: dict[Tokens, int] = {(): NOTHING}
        self._spellings: dict[str, int] = {}
        self._token_ids: dict[str, int] = {}
        self._holders: dict[str, list[int]] = {}

    def __len__(self) -> int:
        return len(self._words)

    def number(self, spellings: Sequence[str]) -> np.ndarray:
        """Each spelling's word. New ones are added."""
        new = []
        for spelling in set(spellings).difference(self._spellings):
            if (tokens := tokens_of(spelling)) not in self._words:
                self._words[tokens] = len(self._words)
                new.append(tokens)
            self._spellings[spelling] = self._words[tokens]
        self._describe(new)
        return np.fromiter(map(self._spellings.__getitem__, spellings), np.int32, len(spellings))

    def token_ids(self, tokens: Tokens) -> list[int]:
        return [self._token_ids.setdefault(token, len(self._token_ids)) for token in tokens]

    def words_with(self, tokens: Iterable[str]) -> np.ndarray:
        return np.fromiter(chain(*(self._holders.get(token, ()) for token in tokens)), np.int32)

    def _describe(self, words: Sequence[Tokens]) -> None:
        for tokens in words:
            for token in set(tokens):
                self._holders.setdefault(token, []).append(self._words[tokens])
        self.tokens = self.tokens.extended([self.token_ids(tokens) for tokens in words])
        if self._with_sounds:
            usual = (chain(*pronunciations(tokens, 1)) for tokens in words)
            self.phones = self.phones.extended([phone_ids(tuple(phones)) for phones in usual])
            self.in_dictionary = np.r_[self.in_dictionary, np.fromiter(map(is_in_dictionary, words), bool)]
