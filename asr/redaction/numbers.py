"""Finds card, account, phone and identity numbers, and leaves prices, times and dates.

Digits and spelt letters that follow each other are a group. A group is secret by its own form, or because
it was asked for, or because it continues or repeats one that is. The written form is the weakest evidence:
a recogniser drops digits, hears them as words, and makes up a currency.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from statistics import fmean

import regex
from text_to_num import alpha2digit

from asr.redaction.talk import DOUBTFUL, WILD, Said, Talk, as_misheard, sentences
from asr.redaction.wording import patterns, roles_of

REQUESTS = {"asking", "numbered"}
"""The roles of the words after which a number is due."""
# Chosen on the `tune` calls and conversations of `python -m benchmarks redaction`.
_GROUP_GAP_S = 2.0
_CHAIN_GAP_S = 12.0
_CHAIN_WORDS = 8
_ASKED_WORDS = 16
_MOST_MISHEARD = 3
_SURE_DIGITS = 5
_PRICED_WORDS = 3

_LETTERS = regex.compile(r"\p{L}([-.]+\p{L})*|[b-df-hj-np-tv-xz]{2,}")
_AMOUNT = regex.compile(
    r""".*[\p{Sc}%°].* | \d\d?[:h]\d\d.* | \d\d?(st|nd|rd|th|h|er|ère|ème|[ºª]) | \d{1,3}0'?s
    | \d{1,4}([.,]\d+)?-?([ap]\.?m|[mk]g|[ckm]m|ml|year-old)
    | [0-3]?\d[/.][0-3]?\d[/.](19|20)?\d\d | [0-3]?\d-[0-3]?\d-(19|20)\d\d | (19|20)\d\d-[01]\d-[0-3]\d""",
    regex.VERBOSE,
)
# Round, with a separator or decimals, or a year.
_ORDINARY = re.compile(r"[1-9]\d{0,2}(00+|([.,]000)+|([.,]\d{3})?([.,]\d\d?)?)|(19|20)\d\d(-\d{2,4})?")
_SIGNED = regex.compile(r"\p{Sc}((?:\d[.,]?){2,}\d)|(\d\d?:\d\d)")
_PRICE = re.compile(r"(0|[1-9]\d*)((,\d{3})*(\.\d\d?)?|(\.\d{3})*(,\d\d?)?)|0\d+|.*:.*")
_YEAR = re.compile(r"(19|20)\d\d")
_DATE = re.compile(r"([0-3]?\d)?((1\d|20)\d\d)?|[0-3]?\d[0-3]\d")
_TIME_OR_YEAR = re.compile(r"([01]?\d|2[0-3])[0-5]\d|(1\d|20)\d\d|\d\d?")


@lru_cache(1 << 15)
def in_figures(text: str, language: str) -> str:
    if language not in patterns():
        return text
    return alpha2digit(re.sub(r"(?<=[a-z])(?=\d)", " ", text), language, 0) if text else ""


def digits_of(text: str, language: str) -> str:
    """Of a text in small letters, whether they are written as figures or as words."""
    return re.sub(r"\D", "", in_figures(text.replace("-", " "), language))


def letters_of(said: Said) -> str:
    """Those that it spells, as in `c`, `t-u-r`, `btd` or `Tango`."""
    if "alphabet" in said.roles:
        return said.key[0]
    is_spelt = _LETTERS.fullmatch(said.key) and not said.roles & {"unit", "title", "filler", *REQUESTS}
    return regex.sub(r"\P{L}", "", said.key) if is_spelt else ""


@dataclass
class _Group:
    places: range
    numerals: list[str]
    """As they were said: `4 1 25` for "four one twenty five"."""
    letters: int
    is_amount: bool
    """By its sign, unit or month."""
    is_time: bool
    """Likely a time, a year or a price, unless it runs into a secret."""
    is_bare: bool
    """Whether its turns hold little else."""
    is_signed: bool = False
    is_asked_for: bool = False
    is_answer: bool = False
    """Whether it is about all that is said after a request for a number."""

    @property
    def digits(self) -> str:
        return re.sub(r"\D", "", "".join(self.numerals))

    @property
    def is_secret(self) -> bool:
        digits, length = self.digits, len(self.digits) + self.letters
        if self.is_amount or self.is_time:
            return False
        if self.is_asked_for and (length >= 3 or (self.is_bare and digits) or self.is_answer):
            return True
        if self.letters and digits and length >= 4:
            return True
        if self.is_bare and re.fullmatch(r"\d\d[1-9]", "".join(self.numerals)):
            return True
        if len(self.numerals) == 1:
            return not _ORDINARY.fullmatch(self.numerals[0]) and len(digits) >= 3
        return len(digits) >= 5 or len(self.numerals) >= 3


def find_numbers(talk: Talk) -> set[int]:
    """The places of their words, by the best reading, or by long runs in the next best."""

    def longer(said: Said, rival: Said) -> Said:
        own, other = (len(digits_of(each.key, said.language)) for each in (said, rival))
        return rival if other >= own + 3 else said

    found = _secret_places(talk, 0) | _secret_places([*map(longer, talk, as_misheard(talk))], _SURE_DIGITS)
    for request, reply in pairwise(sentences(talk)):  # An answer may have been heard as words throughout.
        is_asking = any(talk[place].roles & REQUESTS for place in request)
        is_met = not found.isdisjoint(range(request.start, request.stop + _CHAIN_WORDS))
        if is_asking and not is_met and fmean(talk[place].word.confidence for place in reply) < WILD:
            found.update(reply)
    for left, right in pairwise(sorted(found)):
        between = (talk[place] for place in range(left + 1, right))
        if talk[left].turn == talk[right].turn and all("filler" in said.roles for said in between):
            found.update(range(left, right))
    return found


def _weigh_requests(talk: Talk, groups: list[_Group]) -> None:
    """Marks the groups that were asked for. A request holds until it is met, or the talk turns to a price."""
    sentence_of, asked_from = [each for each in sentences(talk) for _ in each], 0
    for group in groups:
        start, sentence = group.places.start, sentence_of[group.places.start]
        first = max(asked_from, start - _ASKED_WORDS)
        asking = [p for p in range(first, start) if _roles(talk[p]) & REQUESTS]
        priced = [p for p in range(max([first, *asking]), start) if "price" in talk[p].roles]
        others = sum(_is_wordy(talk[p]) for p in sentence if p not in group.places and p not in asking)
        is_request = any("asking" in talk[place].roles for place in asking if place < sentence.start)
        is_doubtful = any(said.word.confidence < DOUBTFUL for said in talk[start : group.places.stop + 1])
        is_likely = (is_request and len(group.digits) >= 2) or (is_doubtful and bool(asking and group.digits))
        group.is_asked_for, group.is_answer = bool(asking), is_likely and others <= 1 and not priced
        if priced and start - priced[-1] <= _PRICED_WORDS and not group.letters:
            group.is_time |= len(group.digits) <= _SURE_DIGITS and len(group.numerals) <= 2
        if group.is_answer and is_request and (group.is_signed or is_doubtful):
            group.is_amount = group.is_time = False
        # As in "ends in 1234", or "the card ending in 2016".
        if asking and start - asking[-1] <= 2 and len(group.digits) >= 3 and not priced:
            group.is_time &= len(asking) == 1 and bool(_YEAR.fullmatch(group.digits))
        if len(group.digits) >= 3 and not group.is_amount:
            asked_from = group.places.stop


def _secret_places(talk: Talk, least_digits: int) -> set[int]:
    _weigh_requests(talk, groups := list(_groups(talk)))
    secret = {group.places for group in groups if group.is_secret and len(group.digits) >= least_digits}
    whole = ""
    for chain in _chains(talk, groups, tight=True):
        digits, numerals = "".join(each.digits for each in chain), sum(len(each.numerals) for each in chain)
        is_long = len(digits) >= 6 and numerals >= 3 and not all(each.is_time for each in chain)
        # A recogniser may drop most digits of a turn that holds nothing else.
        is_long |= len(digits) == numerals >= 3 and all(each.is_bare for each in chain)
        is_long |= len(digits) >= 3 > least_digits and all(e.is_asked_for and not e.is_time for e in chain)
        if is_long or any(each.places in secret for each in chain):
            secret.update(each.places for each in chain)
            whole += digits
    for chain in _chains(talk, groups, tight=False):
        if any(each.places in secret for each in chain):
            secret.update(
                each.places
                for each in chain
                if not each.is_time and (each.is_bare or len(each.digits) + 2 * each.letters >= 3)
            )
    echoes = {whole[start : start + 3] for start in range(len(whole))} - {"000"}
    for group in groups:
        parts = {group.digits[start : start + 3] for start in range(len(group.digits) - 2)}
        if parts and parts <= echoes and not group.is_amount:
            secret.add(group.places)
    return {place for places in secret for place in _with_misheard(talk, places)}


def _roles(said: Said) -> frozenset[str]:
    """With those of its rivals."""
    return said.roles.union(*(roles_of(key, said.language) for key in said.rivals))


def _is_wordy(said: Said) -> bool:
    return said.word.confidence >= DOUBTFUL and not (said.roles & {"plain", "filler"} or _is_symbol(said))


def _is_symbol(said: Said) -> bool:
    return bool(digits_of(said.key, said.language) or letters_of(said) or "digit" in said.roles)


def _may_be_symbol(said: Said) -> bool:
    return _is_symbol(said) or any(digits_of(rival, said.language) for rival in said.rivals)


def _groups(talk: Talk) -> Iterator[_Group]:
    """An amount with its sign is a group of its own."""
    signed = [bool(_AMOUNT.fullmatch(in_figures(said.key, said.language))) for said in talk]
    symbols = list(map(_may_be_symbol, talk))
    for place, (said, following) in enumerate(pairwise(talk)):
        if len(said.key) == 1 and "plain" in said.roles and said.runs_into(following):
            symbols[place] = symbols[place + 1]  # Before an ordinary word, "I" and "a" are no letters.
        if place and symbols[place - 1] and symbols[place + 1] and "filler" in said.roles:
            whole = in_figures(f"{talk[place - 1].key} {said.key} {following.key}", said.language)
            symbols[place] |= whole.isdigit()  # as in "hundred and five"
    others = Counter(
        said.turn
        for said, is_symbol in zip(talk, symbols, strict=True)
        if not (is_symbol or "filler" in said.roles)
    )
    start = 0
    while start < len(talk):
        end = start + 1
        if symbols[start] and not signed[start]:
            while end < len(talk) and symbols[end] and not signed[end]:
                if not talk[end - 1].runs_into(talk[end], _GROUP_GAP_S):
                    break
                end += 1
            is_bare = others[talk[start].turn] <= 1
            if group := _group(talk, range(start, end), is_bare, any(signed[max(start - 1, 0) : end + 1])):
                yield group
        elif written := _SIGNED.fullmatch(talk[start].key):
            # Its sign may be made up, and surely is if no price is written so.
            figures, is_sure = written[1] or written[2], talk[start].word.confidence >= DOUBTFUL
            numerals, is_price = [re.sub(r"\D", "", figures)], bool(_PRICE.fullmatch(figures))
            yield _Group(range(start, end), numerals, 0, is_sure and is_price, is_price, False, True)
        start = end


def _group(talk: Talk, places: range, is_bare: bool, is_beside_amount: bool) -> _Group | None:
    own, language = talk[places.start : places.stop], talk[places.start].language
    has_digits = any(digits_of(said.key, language) for said in own)
    # A word such as "oh" or "double" counts as a digit only in the company of one.
    keys = ("0" if has_digits and "digit" in said.roles else said.key for said in own)
    numerals = re.findall(r"\d+(?:[.,-]\d+)*", in_figures(" ".join(keys), language))
    letters = sum(len(letters_of(said)) for said in own if not said.roles & {"plain", "digit"})
    for code in (re.sub(r"[\W\d]", "", said.key) for said in own if re.search(r"\d", said.key)):
        letters += len(code) if len(code) <= 4 else 0
    if not numerals and letters < 2:
        return None
    before = talk[max(places.start - 2, 0) : places.start]
    after = [said for said in talk[places.stop : places.stop + 1] if said.turn == own[-1].turn]
    digits = re.sub(r"\D", "", "".join(numerals))
    is_dated = any("month" in said.roles for said in before) and bool(_DATE.fullmatch(digits))
    is_dated |= any("month" in said.roles for said in after) and len(digits) <= 2
    has_unit = bool(after) and _is_unit(talk, places.stop) and len(numerals) <= 3
    has_unit &= len(digits) <= 6 or bool(_ORDINARY.fullmatch(numerals[0]) and len(numerals) == 1)
    is_priced = bool(before) and _is_unit(talk, places.start - 1) and len(digits) <= 2
    is_time = any("when" in said.roles for said in before[-1:]) or is_beside_amount
    is_time &= bool(_TIME_OR_YEAR.fullmatch(digits)) and len(numerals) <= 3 and not letters
    is_amount = bool(digits) and (is_dated or has_unit or is_priced)
    return _Group(places, numerals, letters, is_amount, is_time, is_bare)


def _is_unit(talk: Talk, place: int) -> bool:
    """A doubtful one amid three numerals may be a digit, as in "96 times 91 times 67"."""
    said, near = talk[place], talk[max(place - 3, 0) : place + 4]
    numerals = sum(each.turn == said.turn and bool(digits_of(each.key, each.language)) for each in near)
    return "unit" in said.roles and (said.word.confidence >= DOUBTFUL or numerals < 3)


def _chains(talk: Talk, groups: list[_Group], *, tight: bool) -> Iterator[list[_Group]]:
    """Runs of groups with few words between them. If `tight`, those are fillers, or one that is misheard."""
    chain = [group for group in groups if not group.is_amount]
    start = 0
    for end, (left, right) in enumerate(pairwise(chain), 1):
        between = talk[left.places.stop : right.places.start]
        pause_s = talk[right.places.start].word.start_s - talk[left.places[-1]].word.end_s
        is_linked = pause_s <= _CHAIN_GAP_S and len(between) <= _CHAIN_WORDS
        if is_linked and tight:
            others = [said for said in between if "filler" not in said.roles]
            is_linked = len(others) <= 1 and all(said.word.confidence < DOUBTFUL for said in others)
        if not is_linked:
            yield chain[start:end]
            start = end
    yield chain[start:]


def _with_misheard(talk: Talk, places: range) -> range:
    """With the doubtful words that run into it, which may be digits too."""

    def is_doubtful(said: Said) -> bool:
        is_unsure = said.word.confidence < (WILD if "plain" in said.roles else DOUBTFUL)
        return is_unsure or said.key in ("to", "too", "for", "won", "ate")

    def reach(at: int, step: int) -> int:
        misheard = 0
        while 0 <= at + step < len(talk) and misheard < _MOST_MISHEARD and is_doubtful(talk[at + step]):
            left, right = talk[min(at, at + step)], talk[max(at, at + step)]
            goes_on = left.turn == right.turn and left.runs_into(right, _GROUP_GAP_S)
            goes_on &= step > 0 or left.word.confidence < WILD
            if not (goes_on or left.runs_into(right)):
                break
            at += step
            misheard = 0 if _is_symbol(talk[at]) else misheard + 1
        return at

    return range(reach(places.start, -1), reach(places[-1], 1) + 1)
