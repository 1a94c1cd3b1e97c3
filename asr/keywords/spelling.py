"""Text as tokens that terms and transcripts share, whatever their case, punctuation, accents, digits
and Chinese script.
"""

import re
import unicodedata
from itertools import chain, islice, product

import regex

from asr.keywords.numerals import NUMERAL, readings
from asr.language.chinese import fold_script
from asr.language.writing import UNSPACED_LETTERS

Tokens = tuple[str, ...]

POSSESSIVE = "'s"
_MOST_READINGS = 8
_ACCENTS = re.compile("[\u0300-\u036f]")
_NUMERALS = re.compile(f"({NUMERAL})")
# In a script that is written without spaces, each character is a token.
_UNSPACED = regex.compile(f"([{UNSPACED_LETTERS}])")
# About how many Latin letters a character of a syllable takes to write.
_LETTERS_A_CHARACTER = (
    (regex.compile(r"[\p{Han}\p{Hangul}]"), 3),
    (regex.compile(r"[\p{Hiragana}\p{Katakana}]"), 2),
)
_CLITIC = re.compile(r"(?<=\w)(?='s\b)|(?<=\b[cdjlmnst]')(?=\w\w)|(?<=\bqu')")
_INITIALS = re.compile(r"\b(?:[a-z]\.)+[a-z]\b")
_ABBREVIATIONS = {"mr": "mister", "mrs": "missus", "dr": "doctor", "prof": "professor", "ok": "okay"}


def tokens_of(text: str) -> Tokens:
    """The usual reading: "Mr. Hall's 21st" gives mister, hall, 's, twenty, first."""
    return readings_of(text)[0]


def readings_of(text: str) -> list[Tokens]:
    """The usual reading, then others that the numerals allow."""
    if text.isascii() and (plain := text.rstrip(",.?!").lower()).isalpha():
        return [(_ABBREVIATIONS.get(plain, plain),)]
    folded = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).replace("’", "'")
    pieces = _NUMERALS.split(fold_script(unicodedata.normalize("NFC", folded)))
    choices = [readings(piece) if index % 2 else [_words(piece)] for index, piece in enumerate(pieces)]
    return list(dict.fromkeys(tuple(chain(*choice)) for choice in islice(product(*choices), _MOST_READINGS)))


def length_in_letters(tokens: Tokens) -> int:
    """A measure of how much there is to hear, which is alike for all scripts."""
    text = "".join(tokens)
    return len(text) + sum((count - 1) * len(script.findall(text)) for script, count in _LETTERS_A_CHARACTER)


def _words(text: str) -> list[str]:
    text = _INITIALS.sub(lambda initials: initials[0].replace(".", ""), text).replace("&", " and ")
    spaced = "".join(char if char == "'" or unicodedata.category(char)[0] in "LMN" else " " for char in text)
    words = _CLITIC.sub(" ", _UNSPACED.sub(r" \1 ", spaced)).split()
    bare = (word if word == POSSESSIVE else word.replace("'", "") for word in words)
    return [_ABBREVIATIONS.get(word, word) for word in bare if word]
