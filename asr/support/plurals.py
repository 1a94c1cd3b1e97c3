"""Counts in messages."""


def counted(count: int, noun: str) -> str:
    """Such as `1 recording` or `1,200 recordings`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"
