"""What kind of acoustic model to train. Light to import: the CLI reads it."""

from dataclasses import dataclass
from enum import StrEnum


class Units(StrEnum):
    WORD = "word"
    MONOPHONE = "monophone"
    TRIPHONE = "triphone"


@dataclass(frozen=True)
class TrainingSettings:
    """None leaves a size to be chosen from the units and the amount of speech, and LDA to triphones."""

    units: Units = Units.TRIPHONE
    components: int = 16
    states_per_unit: int | None = None
    tied_states: int | None = None
    lda: bool | None = None
    subtract_mean: bool = True
    more_voices: bool = True
