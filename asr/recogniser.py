"""The one interface between the pipeline and a recogniser."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

from asr.records import Segment

if TYPE_CHECKING:
    from asr.segmentation.window import Window


class Recogniser(Protocol):
    batch_size: int
    """How many windows it likes to be given at once."""

    def detect_language(self, window: "Window") -> str: ...

    def warnings(self, language: str) -> tuple[str, ...]:
        """What the reader of a transcript in this language should know."""

    def recognise(self, windows: Sequence["Window"], languages: Sequence[str]) -> list[list[Segment]]:
        """Each window's segments, with times in the source. A window without words has none."""
