"""Whisper's repetition loops."""

from collections.abc import Sequence

_MIN_REPEATS = 3
_MIN_TOKENS = 24  # longer than people repeat themselves: "no, no, no, no" and "zero zero zero" pass
_MAX_PERIOD = 40


def loop_length(tokens: Sequence[int]) -> int:
    """How many of the last tokens only repeat the phrase before them; 0 unless they end in a loop."""
    for period in range(1, min(_MAX_PERIOD, len(tokens) // _MIN_REPEATS) + 1):
        repeated = 0
        while repeated + period < len(tokens) and tokens[-1 - repeated] == tokens[-1 - repeated - period]:
            repeated += 1
        if repeated + period >= max(_MIN_TOKENS, _MIN_REPEATS * period):
            return repeated
    return 0
