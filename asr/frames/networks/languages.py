"""Which languages a checkpoint knows. Its configuration does not say."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from asr.errors import ModelError
from asr.frames.networks.interface import TokenTable
from asr.language.names import STORED_CODES, UNDETERMINED, meanings, split_languages, standard_code

_PARAKEET_V3 = "bg cs da de el en es et fi fr hr hu it lt lv mt nl pl pt ro ru sk sl sv uk"
_PARAKEET_V3_TOKENS = 8193
_LIBRISPEECH_LETTERS = " etaonihsrdlumwcfgypbvk'xjqz"  # in the order of Meta's English checkpoints
_LISTED = 12


def model_languages(card: Path, tokens: TokenTable, asked: str) -> tuple[str, ...]:
    """Those of its model card, or of a published model with these tokens, or else those `asked` for."""
    if listed := _card_languages(card):
        return listed
    written = "".join(tokens.texts)
    if len(tokens.texts) == _PARAKEET_V3_TOKENS and {" the", " und", " и"} <= set(tokens.texts):
        return tuple(_PARAKEET_V3.split())
    if written == _LIBRISPEECH_LETTERS or (written.isascii() and {" the", " and"} <= set(tokens.texts)):
        return ("en",)
    codes = {standard_code(name) for name in _named(asked)} - {""}
    return tuple(sorted(codes)) or (UNDETERMINED,)


def choose_adapters(model: str, adapters: Collection[str], asked: str) -> dict[str, str]:
    """By language code, the adapter for each language asked for: `fra` for `French`, and so on."""
    names = _named(asked)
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


def _named(asked: str) -> list[str]:
    names = split_languages(asked)
    return [] if "auto" in map(str.lower, names) else names


def _card_languages(card: Path) -> tuple[str, ...]:
    import yaml

    try:
        before, front_matter, _ = card.read_text("utf-8-sig", errors="replace").split("---", 2)
        # The base loader keeps Norwegian's `no` as text.
        listed = [] if before.strip() else yaml.load(front_matter, yaml.BaseLoader)["language"]
    except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return ()
    names = listed if isinstance(listed, list) else [listed]
    return tuple(sorted({standard_code(name) for name in names if isinstance(name, str)} - {"", "mul"}))


def _some(adapters: Collection[str]) -> str:
    return ", ".join(sorted(adapters)[:_LISTED]) + (", ..." if len(adapters) > _LISTED else "")
