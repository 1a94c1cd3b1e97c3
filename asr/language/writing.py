"""Languages that are written without spaces: joining their words, and finding where real words end."""

import regex

UNSPACED_LANGUAGES = frozenset({"zh", "yue", "ja", "th", "lo", "my", "km", "bo"})
UNSPACED_LETTERS = (
    r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Myanmar}\p{Khmer}\p{Tibetan}\u30fc\uff70\uff9e\uff9f"
)
"""The inside of a character class of the `regex` package."""


def base_language(tag: str | None) -> str:
    """`zh` for `zh-Hant`, `pt` for `pt_BR`, and the empty text for None."""
    return regex.split(r"[-_]", (tag or "").strip().lower())[0]


def is_unspaced(language: str | None) -> bool:
    return base_language(language) in UNSPACED_LANGUAGES
