"""What a fine-tuning run can be told. Light to import: the CLI shows these defaults."""

from dataclasses import dataclass

STRENGTH, TAUGHT_STRENGTH = 0.7, 0.5
"""By default. A teacher's words have errors, which a student learns too."""
VOTE = "accurate"
"""As a teacher, the vote of that preset."""


@dataclass(frozen=True)
class FinetuneRecipe:
    budget_s: float = 1800.0
    epochs: float = 4.0
    """Training ends when the budget is spent or after this many passes over the data."""
    strength: float | None = None
    """The share of the learnt update that is merged (weight-space ensembling, Wortsman et al., 2022)."""
    rank: int = 16
    rate: float = 5e-4
    least_s: float = 60.0
    """Less transcribed speech than this is refused."""
