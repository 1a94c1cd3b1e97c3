"""Words as they are compared, and as lexicons and language models spell them."""

import re
import unicodedata
from functools import lru_cache

from asr.language.writing import is_unspaced

_WORD_BREAK = re.compile(r'[-\u2010-\u2015,;"]|(?<!<)/')
# Text prepared for other toolkits marks its sentences.
_NOT_WORDS = ("", "<s>", "</s>")


@lru_cache(maxsize=1 << 15)
def word_key(word: str) -> str:
    """What is left of a word when case and the punctuation around it do not count."""
    word = word.casefold().replace("’", "'")
    kept = [
        index for index, char in enumerate(word) if unicodedata.category(char)[0] in "LNM" or char in "%$€£"
    ]
    return word[kept[0] : kept[-1] + 1] if kept else ""


def separator(language: str) -> str:
    return "" if is_unspaced(language) else " "


def fold(word: str) -> str:
    """One spelling for all letter cases, Unicode forms and apostrophes."""
    return unicodedata.normalize("NFC", word).lower().replace("’", "'")


def split_words(text: str) -> list[str]:
    """Folded words without the punctuation around them. Dashes, commas and slashes part words."""
    spaced = _WORD_BREAK.sub(" ", text)
    return [word for token in fold(spaced).split() if (word := _trim(token)) not in _NOT_WORDS]


def _trim(token: str) -> str:
    if token.isalnum():
        return token
    return token.strip("".join(char for char in token if unicodedata.category(char).startswith("P")))
