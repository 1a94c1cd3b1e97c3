"""Which words of a transcript are right, although scoring sees them merged, split or dropped."""

import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import groupby

import numpy as np

from asr.scoring.alignment import align
from asr.scoring.text import normalise


def label_words(reference_text: str, words: Sequence[str], language: str | None = "en") -> np.ndarray:
    """One boolean for each of `words`, as written in the transcript: True if it causes no error.

    A word that normalising splits ("won't") is right if all its parts are. Words that it merges
    ("twenty", "one") are right or wrong together. A word that it drops ("um") is never wrong. Where
    characters are scored, a word is right if all its characters are. `language` is as for `normalise`.
    """
    tokens = _tokens(" ".join(words), language)
    token_is_right = align(_tokens(reference_text, language), tokens).hypothesis_correct
    labels = np.ones(len(words), dtype=bool)
    for word, its_tokens in _tokens_of_words(words, tokens, language):
        labels[word] &= token_is_right[its_tokens].all()
    return labels


def _tokens(text: str, language: str | None) -> list[str]:
    """A letter stays with its marks here, or a word that lacks its tone mark would count as right."""
    tokens: list[str] = []
    for unit in normalise(text, language):
        if tokens and len(unit) == 1 and unicodedata.category(unit).startswith("M"):
            tokens[-1] += unit
        else:
            tokens.append(unit)
    return tokens


def _tokens_of_words(
    words: Sequence[str], tokens: list[str], language: str | None
) -> Iterator[tuple[int, list[int]]]:
    """Pairs of a word's index and indices of tokens that came from it.

    Most words normalise alone as they do in context. Where the two differ, the whole stretch of words
    is held to have made the whole stretch of tokens.
    """
    parts = [(index, part) for index, word in enumerate(words) for part in _normalise_word(word, language)]
    alignment = align([part for _, part in parts], tokens)
    next_token = 0
    for unchanged, run in groupby(
        zip(*(column.tolist() for column in alignment), strict=True), lambda s: s[2]
    ):
        steps = list(run)
        owners = [parts[part][0] for part, _, _ in steps if part >= 0]
        made = [token for _, token, _ in steps if token >= 0]
        next_token += len(made)
        if unchanged:
            yield from ((owner, [token]) for owner, token in zip(owners, made, strict=True))
        else:
            shared = made or _adjacent_numeral(tokens, next_token)
            yield from ((owner, shared) for owner in owners)


def _adjacent_numeral(tokens: list[str], position: int) -> list[int]:
    """The numeral that swallowed a word without a trace, as 100 does the "one" of "one hundred"."""
    near = [index for index in (position, position - 1) if 0 <= index < len(tokens)]
    return [index for index in near if any(map(str.isdigit, tokens[index]))][:1]


@lru_cache(maxsize=1 << 16)
def _normalise_word(word: str, language: str | None) -> tuple[str, ...]:
    return tuple(_tokens(word, language))
