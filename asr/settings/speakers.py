"""How many speakers to look for: `auto`, a number, or a range such as `2-5`."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

MOST_SPEAKERS = 100
_COUNT = re.compile(r"(\d{1,9})(?:\.0+)?(?:\s*[-–]\s*(\d{1,9}))?")


def speaker_bounds(count: str) -> tuple[int, int]:
    """The fewest and the most speakers that a text allows. Raises `ValueError`."""
    text = count.strip().lower()
    if text == "auto":
        return 1, MOST_SPEAKERS
    if (found := _COUNT.fullmatch(text)) and 1 <= int(found[1]) <= int(found[2] or found[1]) <= MOST_SPEAKERS:
        return int(found[1]), int(found[2] or found[1])
    raise ValueError(f"give auto, a number of speakers from 1 to {MOST_SPEAKERS}, or a range such as 2-5")


def speaker_count(value: Any) -> str:
    """One spelling for each meaning. Raises `ValueError`."""
    fewest, most = speaker_bounds(str(value))
    if fewest == most:
        return str(most)
    return "auto" if (fewest, most) == (1, MOST_SPEAKERS) else f"{fewest}-{most}"


SpeakerCount = Annotated[str, BeforeValidator(speaker_count)]
