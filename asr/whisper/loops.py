"""Whisper's repetition loops."""

from collections.abc import Sequence

_MIN_REPEATS = 3
_MIN_TOKENS = 24  # longer than people repeat themselves: "no, no, no, no" and "zero zero zero" pass
_MAX_PERIOD = 40
# A digit and its comma. People do read out fifteen ones, so such a run is cut later, and left to be counted.
_WORD_PERIOD = 2
_WORD_REPEATS = 20
_KEPT_WORDS = 4


def loop_length(tokens: Sequence[int]) -> int:
    """How many of the last tokens are needless repeats of a loop; 0 unless they end in one."""
    for period in range(1, min(_MAX_PERIOD, len(tokens) // _MIN_REPEATS) + 1):
        repeated = 0
        while repeated + period < len(tokens) and tokens[-1 - repeated] == tokens[-1 - repeated - period]:
            repeated += 1
        if repeated + period < max(_MIN_TOKENS, _MIN_REPEATS * period):
            continue
        if period > _WORD_PERIOD:
            return repeated
        return repeated - (_KEPT_WORDS - 1) * period if repeated + period >= _WORD_REPEATS * period else 0
    return 0
