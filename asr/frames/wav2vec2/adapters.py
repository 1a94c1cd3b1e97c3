"""Which of MMS's adapters serves a language."""

from collections.abc import Collection
from contextlib import suppress

from asr.errors import ModelError
from asr.language.names import STORED_CODES, meanings, named_languages, standard_code

_LISTED = 12


def choose_adapters(model: str, adapters: Collection[str], asked: str) -> dict[str, str]:
    """By language code, the adapter for each language asked for: `fra` for `French`, and so on."""
    names = named_languages(asked)
    if not names and len(adapters) > 1:
        raise ModelError(
            f"{model} has {len(adapters)} languages and cannot tell them apart: give --language, "
            f"such as {_some(adapters)}"
        )
    chosen: dict[str, str] = {}
    for adapter in [_adapter(model, adapters, name) for name in names] or adapters:
        if chosen.setdefault(code := standard_code(adapter) or adapter, adapter) != adapter:
            raise ModelError(f"{model}: {chosen[code]} and {adapter} are one language; give one of them")
    return dict(sorted(chosen.items()))


def _adapter(model: str, adapters: Collection[str], name: str) -> str:
    import langcodes

    by_name = {adapter.lower(): adapter for adapter in adapters}
    if name.lower() in by_name:
        return by_name[name.lower()]
    found = [each for each in adapters if each.partition("-")[0] == name.lower()]
    for meaning in meanings(name):
        code = STORED_CODES.get(meaning, meaning)
        found = found or [each for each in adapters if standard_code(each) == code]
    with suppress(LookupError, ValueError):
        tag = langcodes.get(name)
        if tag.script:
            script = tag.script_name().lower().removesuffix(" han")
            found = [each for each in found if each.endswith(f"script_{script}")] or found
        found = [each for each in found if each == tag.to_alpha3()] or found
    if len(found) > 1:
        raise ModelError(f"{model} has several kinds of {name!r}; give --language as one of {_some(found)}")
    if not found:
        raise ModelError(
            f"{model} does not know the language {name!r}; its {len(adapters)} languages are the keys of "
            f"its vocab.json, such as {_some(adapters)}"
        )
    return found[0]


def _some(adapters: Collection[str]) -> str:
    return ", ".join(sorted(adapters)[:_LISTED]) + (", ..." if len(adapters) > _LISTED else "")
