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
EDGE = "#" * (WIDEST // 2)
WIDEST_FIRST = [(len(EDGE) - (width - 1) // 2, len(EDGE) + width // 2 + 1) for width in range(WIDEST, 0, -1)]


def sound_out(word: str, rules: Rules) -> Pronunciation:
    """Nothing for a word with a letter that the rules do not know."""
    phones: list[str] = []
    padded = f"{EDGE}{word}{EDGE}"
    for place, letter in enumerate(word):
        if letter not in rules:
            return ()
        for first, end in WIDEST_FIRST:
            if (run := padded[place + first : place + end]) in rules:
                phones += rules[run]
                break
    return tuple(phones)


@cache
def english_rules() -> Rules:
    lines = gzip.decompress(RULES_FILE.read_bytes()).decode().splitlines()
    return {run: tuple(phones) for run, *phones in map(str.split, lines)}
