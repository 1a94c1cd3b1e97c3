"""CMUdict by token. An entry is parsed when it is asked for, as a search needs only a few."""

import re
from functools import cache

from asr.keywords.spelling import POSSESSIVE
from asr.language import cmudict
from asr.language.lexicon import Pronunciation

_ENTRY = re.compile(r"^(\S+) ([^#\n]+)", re.MULTILINE)
_STRESS = str.maketrans("", "", "012")


def is_listed(token: str) -> bool:
    return token in _entries() or token in _contractions()


def dictionary_variants(token: str) -> list[Pronunciation]:
    """The pronunciations of a token that `is_listed`, the usual one first."""
    if token == POSSESSIVE:
        return [("Z",)]
    entries = _entries()
    word = token if token in entries else _contractions()[token]
    variants = [entries[word]]
    while (marked := f"{word}({len(variants) + 1})") in entries:
        variants.append(entries[marked])
    return list(dict.fromkeys(tuple(phones.translate(_STRESS).split()) for phones in variants))


@cache
def _entries() -> dict[str, str]:
    """Further pronunciations of `a` are under `a(2)` and so on."""
    return dict(_ENTRY.findall(cmudict.dict_string()))


@cache
def _contractions() -> dict[str, str]:
    """Tokens have lost their apostrophes."""
    return {word.replace("'", ""): word for word in _entries() if "'" in word}
