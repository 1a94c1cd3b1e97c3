"""Capitals and marks that agree with each other, where a recogniser's are rough."""

from collections.abc import Sequence
from itertools import pairwise

import regex

from asr.language.text import word_key
from asr.second_pass.punctuation import ends_sentence, recased

ENGLISH_CAPITALS = ("I", "I'm", "I'd", "I'll", "I've")
_MARKS = regex.compile(r"^\p{P}+|[\p{P}--%]+$", regex.V1)
_DOUBLED_STOP = regex.compile(r"(?<=[?!,])[.,?]+$|(?<=[^.]\.)\.$")
_INITIALS, _SMALL_INITIALS = regex.compile(r" ?(\p{L}\.){2,},?"), ("a.m", "p.m", "e.g", "i.e")
_ABBREVIATED = regex.compile(r"(\b\p{L}|\b(etc|vs|bzw|ca|usw)|\.|^ ?\d\d?)\.$")
_OPENER = regex.compile(  # English words that have a capital only in a title or where a sentence begins
    r" ?(A(n|nd|ny|re)|But|Did|Do(es)?|Ha(s|ve)|He|How|I[fnst]|Just|Like|No|Okay|Or|She|So|Th(at|e|ere|ey|is)"
    r"|U[hm]|We|Wh(at|en|ere|y)|Ye(ah|s)|You)('\p{Ll}+)?[.,?!]*"
)
_SENTENCE_PAUSE_S = 0.5


def with_capitals(words: Sequence[str], language: str) -> list[str]:
    """After a sentence's end, in initials, and in the English "I". Doubled marks lose the second."""
    forms, opens = [], False
    for word in words:
        word = _DOUBLED_STOP.sub("", word)
        if word.endswith(".,") and not _ABBREVIATED.search(word[:-1]):
            word = word[:-1]
        if _INITIALS.fullmatch(word) and language == "en" and word_key(word) not in _SMALL_INITIALS:
            word = word.upper()
        is_capital = opens or (language == "en" and unmarked(word.strip()).capitalize() in ENGLISH_CAPITALS)
        forms.append(recased(word, upper=True) if is_capital and word.islower() else word)
        opens = ends_sentence(word) and not _ABBREVIATED.search(word)
    return forms


def with_agreeing_marks(words: Sequence[str], pauses_s: Sequence[float]) -> list[str]:
    """A CTC model chooses a mark and the next capital apart. Where English ones clash, the pause decides."""
    forms = list(words)
    for place, (before, word) in enumerate(pairwise(words), 1):
        after = words[place + 1] if word[-1].isalpha() and words[place + 1 :] else ""
        if ends_sentence(before) or not _OPENER.fullmatch(word) or _is_name(after):
            continue
        if before[-1].isalnum() and pauses_s[place - 1] >= _SENTENCE_PAUSE_S:
            forms[place - 1] += "."
        elif before.endswith(",") or (before[-1].isalpha() and not _is_name(before)):
            forms[place] = recased(word, upper=False)
    return forms


def _is_name(word: str) -> bool:
    return recased(word, upper=False) != word and not _OPENER.fullmatch(word)


def unmarked(text: str) -> str:
    return _MARKS.sub("", text)
