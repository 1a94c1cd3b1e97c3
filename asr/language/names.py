"""Languages as people name them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

from asr.errors import ModelError

_WHISPERS_OWN = {"jv": "jw", "fil": "tl", "nb": "no", "cmn": "zh"}


def language_code(language: str, known: Sequence[str]) -> str:
    """The one of a model's codes that is meant by `EN`, `pt-BR`, `fre`, `English` or `Deutsch`; or `auto`."""
    code = re.split("[-_]", language.strip().lower())[0]
    if code == "auto" or code in known:
        return code
    for code in meanings(language):
        if code in known or (code := _WHISPERS_OWN.get(code, code)) in known:
            return code
    listed = ", ".join(sorted(known))
    raise ModelError(f"the model does not know the language {language!r}; use auto or one of: {listed}")


@lru_cache(maxsize=1024)
def meanings(language: str) -> tuple[str, ...]:
    """The standard codes that the text may stand for, as a tag and then as a name."""
    import langcodes

    found = []
    for read in (langcodes.get, langcodes.find):
        with suppress(LookupError, ValueError):
            found.append(str(read(language.strip()).prefer_macrolanguage().language))
    return tuple(found)
