"""How an adapter is trained. Light to import: the command line reads it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AdapterRecipe:
    budget_s: float = 6000.0
    rank: int | None = None
    """By default 32 up to whisper-base, and 16 beyond, which keeps whisper-small's file under 10 MB."""
    window_frames: tuple[int, ...] = (2880, 2880, 2880, 1920, 1280, 640)
    """The lengths to draw from. What is learnt on short windows does not carry over to long ones."""
    step_frames: int = 4400
    """A step takes windows until it has so many frames."""
    strength: float = 1.0
    """The share of the encoder's change that is kept."""
