"""Text as tokens that terms and transcripts share, whatever their case, punctuation, accents and digits."""

import re
import unicodedata
from itertools import chain, islice, product

from asr.keywords.numerals import NUMERAL, readings

Tokens = tuple[str, ...]

POSSESSIVE = "'s"
_MOST_READINGS = 8
_ACCENTS = re.compile("[\u0300-\u036f]")
_NUMERALS = re.compile(f"({NUMERAL})")
# Thai, Lao, Burmese, Khmer, kana and Han are written without spaces, so each character is a token.
_UNSPACED = re.compile("([\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff])")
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
    pieces = _NUMERALS.split(unicodedata.normalize("NFC", folded))
    choices = [readings(piece) if index % 2 else [_words(piece)] for index, piece in enumerate(pieces)]
    return list(dict.fromkeys(tuple(chain(*choice)) for choice in islice(product(*choices), _MOST_READINGS)))


def _words(text: str) -> list[str]:
    text = _INITIALS.sub(lambda initials: initials[0].replace(".", ""), text).replace("&", " and ")
    spaced = "".join(char if char == "'" or unicodedata.category(char)[0] in "LMN" else " " for char in text)
    words = _CLITIC.sub(" ", _UNSPACED.sub(r" \1 ", spaced)).split()
    bare = (word if word == POSSESSIVE else word.replace("'", "") for word in words)
    return [_ABBREVIATIONS.get(word, word) for word in bare if word]
