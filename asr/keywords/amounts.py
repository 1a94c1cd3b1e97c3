"""The ways to say and write one amount in English: $2.16, 222 million, fifty pence."""

import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import product

from asr.keywords.numerals import CURRENCIES, SCALES, SMALL, TENS, value_of
from asr.keywords.spelling import Tokens, readings_of

_SYMBOLS = {name: symbol for symbol, name in CURRENCIES.items()}
_HUNDREDTHS = {"$": ("cent", "cents"), "€": ("cent", "cents"), "£": ("penny", "pence")}
_LARGE = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
_SHORT = {"thousand": "k", "million": "m", "billion": "bn", "trillion": "tn"}
_SIZES = _LARGE | {short: _LARGE[name] for name, short in _SHORT.items()}

_DIGIT = f"(?:{'|'.join(SMALL[:10])})"
_UNDER_100 = f"(?:(?:{'|'.join(TENS)})(?: {_DIGIT})?|{'|'.join(SMALL)})"
_SCALE = f"(?:{'|'.join(SCALES.values())})"
# A transcript's "$2.5 million" has the tokens "two dollars fifty million".
_AMOUNT = re.compile(
    rf"(?<![^ ])(?P<whole>(?:a|{_UNDER_100})(?: {_SCALE}(?:(?: and)? {_UNDER_100})?)*)"
    rf"(?: point(?P<decimals>(?: {_DIGIT})+)(?: (?P<scale>{'|'.join(_LARGE)}))?)?"
    rf"(?: (?P<unit>{'|'.join(_SYMBOLS)})s?"
    rf"(?:(?: and(?=.* (?:cents?|pence|penny)\b))? (?P<cents>{_UNDER_100})(?: (?:cents?|pence|penny))?)?"
    rf"(?: (?P<late_scale>{'|'.join(_SIZES)}))?| (?P<minor>cents?|pence|penny))?(?![^ ])"
)
_MARKS = {"percent", "cents", "pence", "million", "billion", *_SYMBOLS, *(f"{name}s" for name in _SYMBOLS)}
_OPENING = (*TENS, *SCALES.values(), "point")


def other_readings(tokens: Tokens) -> Iterator[Tokens]:
    """`tokens` with each of their amounts in turn said in its other ways."""
    text = " ".join(tokens)
    for found in _AMOUNT.finditer(text):
        before, after = text[: found.start()].split(), text[found.end() :].split()
        for written in _writings(found):
            yield from ((*before, *reading, *after) for reading in readings_of(written))


def other_amounts(tokens: Tokens) -> Iterator[Tokens]:
    """Amounts and shares that only contain this one: $25 for $5, and $2.65 for $2.60."""
    if _MARKS.isdisjoint(tokens):
        return
    if tokens[0] in (*SMALL, *TENS):
        openings = _OPENING if tokens[0] in SMALL[:10] else SCALES.values()
        yield from ((opening, *tokens) for opening in openings)
        yield from ((scale, "and", *tokens) for scale in SCALES.values())
    if tokens[-1] in TENS:
        yield from ((*tokens, digit) for digit in SMALL[1:10])


def _writings(found: re.Match[str]) -> Iterator[str]:
    if (whole := value_of(found["whole"].split())) is None:
        return
    decimals = "".join(str(SMALL.index(digit)) for digit in (found["decimals"] or "").split())
    value = Decimal(f"{whole}.{decimals}") + Decimal(value_of((found["cents"] or "zero").split()) or 0) / 100
    value *= _SIZES.get(found["scale"] or found["late_scale"], 1)
    if found["minor"]:
        symbols = [symbol for symbol, names in _HUNDREDTHS.items() if found["minor"] in names]
        yield from (each for symbol in symbols for each in _money(symbol, value / 100))
    elif found["unit"]:
        yield from _money(_SYMBOLS[found["unit"]], value)
    elif value >= _LARGE["million"]:
        yield _digits(value)
        for (count, name), symbol in product(_scaled(value), ("", *CURRENCIES)):
            yield f"{symbol}{count} {name}"


def _money(symbol: str, value: Decimal) -> Iterator[str]:
    unit, whole, cents = CURRENCIES[symbol], int(value), int(value % 1 * 100)
    minor = f"{cents} {_HUNDREDTHS[symbol][cents != 1]}"
    yield from (f"{symbol}{_digits(value)}", f"{_digits(value)} {unit}{'s' * (value != 1)}")
    if cents and not whole:
        yield minor
    for major in (f"{symbol}{whole:,}", *[f"a {unit}"] * (whole == 1)) if whole else ():
        yield from (f"{major} and {minor}", f"{major} {cents}") if cents else [major]
    for count, name in _scaled(value):
        yield from (f"{count} {name} {unit}s", f"{symbol}{count} {name}", f"{symbol}{count} {_SHORT[name]}")


def _scaled(value: Decimal) -> Iterator[tuple[str, str]]:
    """Such as 2.5 and million, if that needs no more than two decimals."""
    for name, size in _LARGE.items():
        if 1 <= value / size < 1000 and value * 100 % size == 0:
            yield _digits(value / size), name


def _digits(value: Decimal) -> str:
    return f"{value.normalize():,f}"
