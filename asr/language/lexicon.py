"""Lexicons: each word's pronunciations, as sequences of units (phones, letters or the word itself)."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path

from asr.errors import InputError
from asr.language import cmudict
from asr.language.text import fold, split_words
from asr.support.textfile import read_lines

Pronunciation = tuple[str, ...]
Lexicon = Mapping[str, Sequence[Pronunciation]]

_VARIANT_MARK = re.compile(r"\(\d+\)$")
_STRESSED_VOWEL = re.compile(r"\b(A[AEHOWY]|E[HRY]|I[HY]|O[WY]|U[HW])[012]\b")
_SEPARATORS = re.compile(r'[\s,;"]+')
_PROBABILITY = re.compile(r"\d+\.\d+$")
_HEADING = re.compile(r"words?\W+(pronunciation|phone|phoneme|unit|transcription)s?$", re.IGNORECASE)


@cache
def cmu_lexicon() -> Lexicon:
    """The CMU pronouncing dictionary of American English, in 39 phones without stress."""
    return _parse(cmudict.dict_string().splitlines(), "CMUdict")


def read_lexicon(path: Path) -> Lexicon:
    """Read lines of a word and its units. Variant marks, stress, probabilities and comments are dropped."""
    return _parse(read_lines(path), str(path))


def write_lexicon(lexicon: Lexicon, path: Path) -> None:
    lines = (f"{word} {' '.join(units)}\n" for word in sorted(lexicon) for units in lexicon[word])
    path.write_text("".join(lines), encoding="utf-8")


def grapheme_lexicon(words: Iterable[str]) -> Lexicon:
    """Letters as units, for a language without a dictionary."""
    plain = (word for word in words if split_words(word) == [word])
    return {word: [letters] for word in plain if (letters := tuple(filter(_is_sounded, word)))}


def whole_word_lexicon(words: Iterable[str]) -> Lexicon:
    return {word: [(word,)] for word in words}


def units_of(lexicon: Lexicon) -> list[str]:
    return sorted({unit for variants in lexicon.values() for units in variants for unit in units})


def _is_sounded(char: str) -> bool:
    """Letters, digits, and the marks in which many scripts write their vowels."""
    return unicodedata.category(char)[0] in "LMN"


def _parse(lines: Iterable[str], name: str) -> Lexicon:
    lexicon: dict[str, list[Pronunciation]] = {}
    for number, line in enumerate(lines, 1):
        entry = line.partition(" #")[0].strip(' \t,;"')
        if not entry or line.startswith(("#", ";;;")) or (not lexicon and _HEADING.match(entry)):
            continue
        word, *units = _SEPARATORS.split(_STRESSED_VOWEL.sub(r"\1", entry))
        while len(units) > 1 and _PROBABILITY.match(units[0]):
            del units[0]
        if not units:
            raise InputError(f"{name}, line {number}: the word {word!r} has no pronunciation after it")
        variants = lexicon.setdefault(fold(_VARIANT_MARK.sub("", word)), [])
        if tuple(units) not in variants:
            variants.append(tuple(units))
    if not lexicon:
        raise InputError(f"{name}: the lexicon holds no words")
    return lexicon
