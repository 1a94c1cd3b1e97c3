"""Words as lexicons and language models spell them."""

import re
import unicodedata

_WORD_BREAK = re.compile(r'[-\u2010-\u2015,;"]|(?<!<)/')
# Text prepared for other toolkits marks its sentences.
_NOT_WORDS = ("", "<s>", "</s>")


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
