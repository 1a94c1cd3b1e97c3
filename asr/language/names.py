"""Languages as people name them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Literal

from asr.errors import ModelError

UNDETERMINED = "und"
STORED_CODES = {"jv": "jw", "fil": "tl", "nb": "no", "zlm": "ms"}  # results name a language as Whisper does
_WHISPERS_OWN = STORED_CODES | {"cmn": "zh"}


def language_code(language: str, known: Sequence[str]) -> str:
    """`auto`, or the model's codes, sorted and joined by commas, for such as `pt-BR` or `fre, Deutsch`."""
    codes = {_code(name, known) for name in split_languages(language)} or {"auto"}
    return "auto" if "auto" in codes else ",".join(sorted(codes))


def split_languages(text: str) -> list[str]:
    return [name.strip() for name in re.split(r"[,;+/&]|\band\b", text) if name.strip()]


def named_languages(text: str) -> list[str]:
    """None for `auto`."""
    names = split_languages(text)
    return [] if "auto" in map(str.lower, names) else names


def chinese_script(language: str) -> Literal["zh-Hans", "zh-Hant"] | None:
    """The script that `zh-Hant`, `zh_CN`, `Simplified Chinese` and the like ask for."""
    if re.search(r"(?i)\b(zho?|cmn|yue)[-_](hans|cn|sg)|simplified|简体", language):
        return "zh-Hans"
    return (
        "zh-Hant"
        if re.search(r"(?i)\b(zho?|cmn|yue)[-_](hant|tw|hk|mo)|traditional|繁[體体]", language)
        else None
    )


def _code(language: str, known: Sequence[str]) -> str:
    code = re.split("[-_]", language.strip().lower())[0]
    if code == "auto" or code in known:
        return code
    for code in (*meanings(language), standard_code(language)):
        if code in known or (code := _WHISPERS_OWN.get(code, code)) in known:
            return code
    listed = ", ".join(sorted(known))
    raise ModelError(f"the model does not know the language {language!r}; use auto or one of: {listed}")


@lru_cache(maxsize=4096)
def standard_code(name: str) -> str:
    """The code for a name or tag, also as MMS writes it (`urd-script_arabic`). Empty if it has none."""
    import langcodes

    language = re.split("-(?:script|dialect)_", name, flags=re.IGNORECASE)[0]
    if langcodes.tag_is_valid(language):
        code = langcodes.get(language).prefer_macrolanguage().language or ""
    else:
        code = next((each for each in meanings(language) if langcodes.tag_is_valid(each)), "")
    return STORED_CODES.get(code, code)


@lru_cache(maxsize=1024)
def meanings(language: str) -> tuple[str, ...]:
    """The standard codes that the text may stand for, as a tag and then as a name."""
    import langcodes

    found = []
    for read in (langcodes.get, langcodes.find):
        with suppress(LookupError, ValueError):
            found.append(str(read(language.strip()).prefer_macrolanguage().language))
    return tuple(found)
