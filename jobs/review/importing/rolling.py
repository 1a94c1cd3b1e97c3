"""Rolling captions show each line again above the next one, or let it grow word by word."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from itertools import groupby, pairwise
from operator import attrgetter

from rapidfuzz.fuzz import ratio

from asr.records import Segment
from jobs.results.word_times import token_key, tokens
from jobs.review.importing.edited_files import Line

_LEAST_SHARE_OF_CUES = 0.25
_SAME_LINE_PERCENT = 70
_LABEL = re.compile(r"^(?:\W*\[\d+\])?(?:.{0,42}?[:：])?")


def unrolled(lines: Sequence[Line], segments: Sequence[Segment]) -> list[Line]:
    """Each line once, if many cues begin with a line that the file has more often than the transcript."""
    cues = [list(cue) for _, cue in groupby(lines, attrgetter("cue"))]
    if not cues or cues[0][0].span is None:
        return list(lines)
    said = "".join(_letters(segment.text) for segment in segments)
    times_said = cache(lambda text: said.count(_letters(_LABEL.sub("", text))))
    shown = Counter(line.text for line in lines)
    repeats = [
        line.text
        for before, cue in pairwise(cues)
        for line in before[-1:]
        if _LABEL.sub("", line.text) and any(each.text.startswith(line.text) for each in cue)
    ]
    least = max(2, _LEAST_SHARE_OF_CUES * len(cues))
    if len(repeats) < least:
        return list(lines)
    # A line that grows is shown once as it is, and then again as the start of a longer one.
    if sum(max(shown[text], 2) > times_said(text) for text in repeats) < least:
        return list(lines)
    kept: list[Line] = []
    on_screen = 0
    for cue in cues:
        before = kept[len(kept) - on_screen :]
        count = _repeated(before, cue, times_said)
        for place, line in enumerate(cue[:count], len(kept) - count):
            earlier = kept[place]
            if line.text != earlier.text and earlier.span and line.span:
                if line.text.startswith(earlier.text):
                    kept[place] = earlier._replace(text=line.text, span=(earlier.span[0], line.span[1]))
                elif not times_said(line.text):  # An edit may have been made in one copy only.
                    kept[place] = earlier._replace(text=line.text)
        if cue[0].text:
            kept += cue[count:]
        on_screen = len(cue) if cue[0].text else 0
    return kept


def _repeated(before: Sequence[Line], cue: Sequence[Line], times_said: Callable[[str], int]) -> int:
    """How many of a cue's first lines are the last of the cue before."""

    def is_same(earlier: Line, line: Line) -> bool:
        return line.text.startswith(earlier.text)

    def is_edited(earlier: Line, line: Line) -> bool:
        is_alike = ratio(earlier.text, line.text) >= _SAME_LINE_PERCENT
        return is_same(earlier, line) or (
            is_alike and not (times_said(earlier.text) and times_said(line.text))
        )

    counts = range(min(len(before), len(cue), 8), 0, -1)
    return next((n for test in (is_same, is_edited) for n in counts if all(map(test, before[-n:], cue))), 0)


def _letters(text: str) -> str:
    return "".join(map(token_key, tokens(text)))
