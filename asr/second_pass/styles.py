"""A second model's words in the first one's style, where the two are of different families."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from asr.language.text import word_key
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import Style
from asr.second_pass.capitals import ENGLISH_CAPITALS, unmarked
from asr.second_pass.punctuation import ends_sentence


def restyled(second: Sequence[Slot], first: Decoding, firsts: Style, seconds: Style) -> list[Slot]:
    """`firsts` and `seconds` are the two models' styles. Both passes have times in the window."""
    if firsts.is_plain == seconds.is_plain:
        return list(second)
    if firsts.is_plain:
        forms = {word_key(word.written): word.written.strip() for word in first.words}  # terms keep capitals
        return [
            _respelled(slot, lambda text: forms.get(word_key(text), unmarked(text).lower()))
            for slot in second
        ]
    forms = _inner_forms(first)
    recased = [_respelled(slot, lambda text: forms.get(word_key(text), text)) for slot in second]
    return _with_numerals(recased, first.words)


def _middle_s(slot: Slot) -> float:
    return (slot.start_s + slot.end_s) / 2


def _respelled(slot: Slot, spell: Callable[[str], str]) -> Slot:
    word = spell(slot.written.strip())
    rivals = tuple(rival._replace(text=spell(rival.text)) for rival in slot.rivals)
    return replace(slot, written=" " * slot.written.startswith(" ") + word if word else "", rivals=rivals)


def _inner_forms(first: Decoding) -> dict[str, str]:
    """How the first pass spells its words and their rivals where no sentence begins."""
    words = first.words
    inner = (word for before, word in pairwise(words) if not ends_sentence(before.written))
    texts = [unmarked(rival.text) for word in inner for rival in word.rivals]
    texts += ENGLISH_CAPITALS * (first.language == "en")
    # Where it has a word both ways, small letters are the safer guess.
    return {word_key(text): text for text in sorted(texts, key=str.islower)}


def _with_numerals(second: Sequence[Slot], first: Sequence[Slot]) -> list[Slot]:
    """The first pass's numerals stand in for the words said meanwhile, or "25" could become "25 five"."""
    numerals = [word for word in first if any(map(str.isdigit, word.written))]
    kept = [slot for slot in second if not any(n.start_s <= _middle_s(slot) <= n.end_s for n in numerals)]
    return sorted([*kept, *numerals], key=_middle_s) if numerals else kept
