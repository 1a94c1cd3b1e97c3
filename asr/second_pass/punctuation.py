"""The first pass's punctuation and case, carried over to the words that a second pass changes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from asr.lattice.consensus import Slot

_SENTENCE_ENDS = tuple(".?!。？！…।؟")
_MARKS = "".join(_SENTENCE_ENDS) + ",;:，、；：،"


class Choice(NamedTuple):
    """A slot after the vote, and what each pass wrote in its place."""

    slot: Slot
    first: str
    second: str = ""


def written_forms(choices: Sequence[Choice]) -> list[Slot]:
    """Marks stay where the first pass put them. Case changes only where a sentence now begins elsewhere."""
    olds, news = [choice.first for choice in choices], [choice.second for choice in choices]
    forms = [choice.slot.written for choice in choices]
    previous = None
    for place, (old, new) in enumerate(zip(olds, news, strict=True)):
        if forms[place] and old:
            forms[place] = _bare(forms[place]) + _marks(old)
        elif previous is not None and old and (ends_sentence(old) or not _marks(forms[previous])):
            forms[previous] = _bare(forms[previous]) + _marks(old)
        elif previous is not None and forms[place] and news[previous] and not _marks(news[previous]):
            # The new word goes before the mark, as the second pass has none between the two.
            marks = _marks(forms[previous]) or _marks(new)
            forms[previous], forms[place] = _bare(forms[previous]), _bare(forms[place]) + marks
        previous = place if forms[place] else previous
    opens, opened_first, opened_second = map(_openings, (forms, olds, news))
    for place, form in enumerate(forms):
        old, new = _bare(olds[place]), _bare(news[place])
        if _bare(form) == old and opens[place] == opened_first[place]:
            continue
        if opens[place] and any(each != each.lower() for each in olds):
            forms[place] = recased(form, upper=True)
        elif _bare(form) == old and new.lower() == old.lower() and not opened_second[place]:
            forms[place] = new + _marks(form)
        elif opened_first[place] if _bare(form) == old else opened_second[place]:
            forms[place] = recased(form, upper=False)
    return [rewritten(choice.slot, form) for choice, form in zip(choices, forms, strict=True)]


def _bare(written: str) -> str:
    return written.rstrip(_MARKS)


def _marks(written: str) -> str:
    return written[len(_bare(written)) :]


def ends_sentence(written: str) -> bool:
    return written.rstrip("\"'”’)").endswith(_SENTENCE_ENDS)


def _openings(forms: Sequence[str]) -> list[bool]:
    """Whether each is a word that opens a sentence. The first does if it has a capital."""
    opens, last = [], ""
    for form in forms:
        opens.append(bool(form) and (ends_sentence(last) if last else form != form.lower()))
        last = form or last
    return opens


def recased(written: str, *, upper: bool) -> str:
    """The English "I" and abbreviations keep their capitals."""
    word = written.lstrip()
    if not upper and (_bare(word).partition("'")[0] == "I" or word[1:] != word[1:].lower()):
        return written
    return written.removesuffix(word) + (word[:1].upper() if upper else word[:1].lower()) + word[1:]


def rewritten(slot: Slot, written: str) -> Slot:
    if not written or written.strip() == slot.rivals[0].text == slot.written.strip():
        return slot
    return replace(
        slot, written=written, rivals=(slot.rivals[0]._replace(text=written.strip()), *slot.rivals[1:])
    )
