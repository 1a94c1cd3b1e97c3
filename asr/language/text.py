"""Words as lexicons and language models spell them."""

import unicodedata


def fold(word: str) -> str:
    """One spelling for all letter cases, Unicode forms and apostrophes."""
    return unicodedata.normalize("NFC", word).lower().replace("’", "'")


def split_words(text: str) -> list[str]:
    """Folded words without the punctuation around them. Dashes and slashes part words."""
    spaced = "".join(" " if char == "/" or unicodedata.category(char) == "Pd" else char for char in text)
    return [word for token in fold(spaced).split() if (word := _trim(token))]


def _trim(token: str) -> str:
    return token.strip("".join(char for char in token if unicodedata.category(char).startswith("P")))
