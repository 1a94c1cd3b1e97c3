"""The short names of Whisper's official checkpoints. Light to import, so that planning can ask."""

_OFFICIAL_SIZES = ("tiny", "base", "small", "medium", "large")


def full_name(name: str) -> str:
    """The hub name for a size such as `base`. Any other name stays as it is."""
    size = name.lower()
    return f"openai/whisper-{size}" if "/" not in size and size.startswith(_OFFICIAL_SIZES) else name
