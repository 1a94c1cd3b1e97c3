"""Simplified and traditional Chinese, which Whisper mixes freely. The dictionaries are OpenCC's."""

from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import Any, Literal

import regex

Script = Literal["zh-Hans", "zh-Hant"]
SIMPLIFIED: Script = "zh-Hans"
TRADITIONAL: Script = "zh-Hant"

_HAN = regex.compile(r"\p{Han}")
_HAN_RUN = regex.compile(r"\p{Han}+")
# Only in some phrases does OpenCC pair these, as in 瞭解 and 了解.
_VARIANTS = str.maketrans("著藉覆揹瞭馀伕甯薰甦痺鎗簷锺讬濬", "着借复背了余夫宁熏苏痹枪檐钟托浚")


def convert_words(words: Sequence[str], script: Script) -> list[str]:
    """The same number of words, each of the same length, in one script.

    The words are read as one text, so 头, 发 gives 頭, 髮 and 发, 现 gives 發, 現. Traditional characters
    have the forms used in Taiwan; the vocabulary is never changed.
    """
    text = convert_text("".join(words), script)
    return [text[start:end] for start, end in pairwise(accumulate(map(len, words), initial=0))]


def convert_text(text: str, script: Script) -> str:
    """`text` in one script, character for character. All but Chinese characters stays as it is."""
    if script not in (SIMPLIFIED, TRADITIONAL):
        raise ValueError(f"the script must be {SIMPLIFIED} or {TRADITIONAL}, not {script!r}")
    return _HAN_RUN.sub(lambda run: _convert_run(run[0], script), text)


def main_script(text: str) -> Script | None:
    """The script that has more characters of its own in `text`. None for a tie, as when there are none."""
    scripts = [_own_script(character) for character in _HAN.findall(text)]
    lead = scripts.count(SIMPLIFIED) - scripts.count(TRADITIONAL)
    return None if lead == 0 else SIMPLIFIED if lead > 0 else TRADITIONAL


def fold_script(text: str) -> str:
    """One form for each character, whatever its script and its neighbours. For comparing, not for reading."""
    return _HAN.sub(lambda character: _fold_character(character[0]), text)


def _convert_run(run: str, script: Script) -> str:
    # Each dictionary of phrases knows one script, so mixed text goes through simplified characters first.
    simplified = _apply("t2s", run)
    if script == TRADITIONAL:
        converted = _apply("s2tw", simplified).replace("臺", "台")  # the everyday form
        # A character that was traditional already says more than its simplified form: 髮 or 發.
        return "".join(
            old if _own_script(old) == TRADITIONAL and _apply("t2tw", old) == old else new
            for old, new in zip(run, converted, strict=True)
        )
    if "著" not in simplified:
        return simplified
    # Taiwan writes 著 for both 着 and 著. Its other rules would harm simplified text: 么 becomes 幺.
    regional = _apply("tw2s", _apply("s2t", simplified))
    return "".join(new if old == "著" else old for old, new in zip(simplified, regional, strict=True))


@cache
def _fold_character(character: str) -> str:
    return _apply("t2s", _apply("t2s", character)).translate(_VARIANTS)


@cache
def _own_script(character: str) -> Script | None:
    """None for a character that both scripts use, as Big5 and GB 2312 do 后 and 台."""
    if _apply("t2s", character) != character:
        return None if character.encode("gb2312", "ignore") else TRADITIONAL
    if _apply("s2tw", character) != character and not character.encode("big5", "ignore"):
        return SIMPLIFIED
    return None


def _apply(conversion: str, text: str) -> str:
    converted: str = _converter(conversion).convert(text)
    if len(converted) == len(text):
        return converted
    return "".join(_apply(conversion, character) for character in text) if len(text) > 1 else text


@cache
def _converter(conversion: str) -> Any:
    from opencc import OpenCC

    return OpenCC(conversion)
