"""English letter-to-sound rules: a letter sounds as the widest known run of letters around it says."""

import gzip
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from asr.language.lexicon import Pronunciation

Rules = Mapping[str, Pronunciation]

# From `python -m recipes letter-rules`.
RULES_FILE = Path(__file__).parent / "models" / "letter-rules.txt.gz"
WIDEST = 9
_EDGE = "#" * (WIDEST // 2)
_WIDEST_FIRST = [
    (len(_EDGE) - (width - 1) // 2, len(_EDGE) + width // 2 + 1) for width in range(WIDEST, 0, -1)
]


def context(word: str, place: int, width: int) -> str:
    """`width` letters around one. An even width has the extra letter after it."""
    first, end = _WIDEST_FIRST[WIDEST - width]
    return f"{_EDGE}{word}{_EDGE}"[place + first : place + end]


def sound_out(word: str, rules: Rules) -> Pronunciation:
    """Nothing for a word with a letter that the rules do not know."""
    phones: list[str] = []
    padded = f"{_EDGE}{word}{_EDGE}"
    for place, letter in enumerate(word):
        if letter not in rules:
            return ()
        for first, end in _WIDEST_FIRST:
            if (run := padded[place + first : place + end]) in rules:
                phones += rules[run]
                break
    return tuple(phones)


@cache
def english_rules() -> Rules:
    lines = gzip.decompress(RULES_FILE.read_bytes()).decode().splitlines()
    return {run: tuple(phones) for run, *phones in map(str.split, lines)}


def save_rules(rules: Rules, path: Path) -> None:
    lines = (" ".join([run, *rules[run]]) for run in sorted(rules))
    path.write_bytes(gzip.compress("\n".join(lines).encode(), mtime=0))
