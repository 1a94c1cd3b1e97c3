"""A checkpoint's README.md, which alone says what languages it knows."""

from pathlib import Path

from asr.language.names import standard_code


def card_languages(card: Path) -> tuple[str, ...]:
    """Those that the front matter of a model card lists."""
    import yaml

    try:
        before, front_matter, _ = card.read_text("utf-8-sig", errors="replace").split("---", 2)
        # The base loader keeps Norwegian's `no` as text.
        listed = [] if before.strip() else yaml.load(front_matter, yaml.BaseLoader)["language"]
    except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return ()
    names = listed if isinstance(listed, list) else [listed]
    return tuple(sorted({standard_code(name) for name in names if isinstance(name, str)} - {"", "mul"}))
