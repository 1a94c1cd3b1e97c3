"""How English speakers say what is written in digits."""

import re
from collections.abc import Sequence

NUMERAL = r"[$£€]?\d+(?:,\d{3})*(?:\.\d+)?(?:%|(?:st|nd|rd|th|s)(?![^\W_]))?"

_PARTS = re.compile(r"([$£€]?)([\d,]+)\.?(\d*)(.*)")
SMALL = (
    *("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten", "eleven"),
    *("twelve", "thirteen", "fourteen", "fifteen", "sixteen", "seventeen", "eighteen", "nineteen"),
)
TENS = ("twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety")
SCALES = {10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
_MOST_DIGITS = 12
CURRENCIES = {"$": "dollar", "£": "pound", "€": "euro"}
_IRREGULAR_ORDINALS = {
    **{"one": "first", "two": "second", "three": "third", "five": "fifth"},
    **{"eight": "eighth", "nine": "ninth", "twelve": "twelfth"},
}


def readings(numeral: str) -> list[list[str]]:
    """The ways to say a match of `NUMERAL`, the usual one first."""
    parts = _PARTS.fullmatch(numeral)
    assert parts is not None
    currency, whole, fraction, ending = parts.groups()
    may_be_year = not (currency or fraction or "," in whole) and ending in ("", "s")
    ways = _whole_readings(whole.replace(",", ""), may_be_year)
    if currency:
        unit = CURRENCIES[currency] + ("" if whole == "1" else "s")
        cents = _cardinal(int(fraction[:2].ljust(2, "0"))) if fraction.strip("0") else []
        return [[*words, unit, *cents] for words in ways]
    decimals = ["point", *_digit_by_digit(fraction)] if fraction else []
    return [_with_ending([*words, *decimals], ending) for words in ways]


def value_of(words: Sequence[str]) -> int | None:
    """The whole number that they are a way to say, if any."""
    values = {"a": 1} | {word: n for n, word in enumerate(SMALL)} | {w: 10 * n for n, w in enumerate(TENS, 2)}
    sizes, total, group = {name: size for size, name in SCALES.items()}, 0, 0
    for word in words:
        if word == "hundred":
            group *= 100
        elif word in sizes:
            total, group = total + group * sizes[word], 0
        else:
            group += values.get(word, 0)
    is_said_so = list(words) in (["a"], *_whole_readings(str(total + group), may_be_year=False))
    return total + group if is_said_so else None


def _whole_readings(digits: str, may_be_year: bool) -> list[list[str]]:
    if len(digits) > _MOST_DIGITS or (len(digits) > 1 and int(digits[0]) == 0):
        return [_digit_by_digit(digits)]
    number = int(digits)
    ways = [_cardinal(number)]
    if number > 100:
        ways += [_cardinal(number, with_and=True), _digit_by_digit(digits)]
    if number >= 100 and ways[0][0] == "one":
        ways += [["a", *way[1:]] for way in ways[:2]]
    if 1100 <= number < 10_000 and number % 100 == 0 and number % 1000:
        ways.append([*_cardinal(number // 100), "hundred"])
    if may_be_year and 1100 <= number < 2100 and not 2000 <= number < 2010:
        century, rest = divmod(number, 100)
        year = ["hundred"] if rest == 0 else ["oh"] * (rest < 10) + _cardinal(rest)
        ways.insert(0, _cardinal(century) + year)
    return ways


def _cardinal(number: int, *, with_and: bool = False) -> list[str]:
    for size, name in SCALES.items():
        if number >= size:
            count, rest = divmod(number, size)
            conjunction = ["and"] if with_and and rest < 100 else []
            tail = conjunction + _cardinal(rest, with_and=with_and) if rest else []
            return [*_cardinal(count, with_and=with_and), name, *tail]
    if number < len(SMALL):
        return [SMALL[number]]
    tens, ones = divmod(number, 10)
    return [TENS[tens - 2], SMALL[ones]] if ones else [TENS[tens - 2]]


def _digit_by_digit(digits: str) -> list[str]:
    return [SMALL[int(digit)] for digit in digits]


def _with_ending(words: list[str], ending: str) -> list[str]:
    *first, last = words
    if ending in ("", "%"):
        return [*words, "percent"] if ending else words
    if ending != "s" and last in _IRREGULAR_ORDINALS:
        return [*first, _IRREGULAR_ORDINALS[last]]
    return [*first, re.sub("y$", "ie", last) + ("s" if ending == "s" else "th")]
