"""The choices of adaptation. Light to import: the CLI reads them."""

from dataclasses import dataclass
from enum import StrEnum


class Method(StrEnum):
    """In the order in which they are applied: from the fewest parameters to the most."""

    VTLN = "vtln"
    MLLR = "mllr"
    MAP = "map"


DEFAULT_METHODS = (Method.MLLR, Method.MAP)
LEAST_CONFIDENCE = 0.9
ARCHIVE_MINUTES = 60.0


class Rivals(StrEnum):
    FRAMES = "frames"
    LATTICES = "lattices"


@dataclass(frozen=True)
class MarginRecipe:
    """Only contests whose relative margin lies within ±`width` count. `step` is in standard deviations."""

    rivals: Rivals
    iterations: int = 4
    step: float = 0.1
    width: float = 0.3
