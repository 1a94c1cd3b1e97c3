"""Text in the form in which it is scored, so that case, punctuation and spelling do not count."""

from collections.abc import Callable
from functools import cache

_WRITTEN_WITHOUT_SPACES = frozenset({"zh", "yue", "ja", "th", "lo", "my", "km", "bo"})


def normalise(text: str, language: str | None = "en") -> list[str]:
    """The words to score: "Mr. Hall's twenty-one" gives mister, hall, is, 21.

    English goes through Whisper's normaliser. Other languages lose only case and punctuation, and those
    written without spaces are scored by character.
    """
    return _normaliser(language or "en")(text.replace("’", "'")).split()


@cache
def _normaliser(language: str) -> Callable[[str], str]:
    from whisper_normalizer.basic import BasicTextNormalizer
    from whisper_normalizer.english import EnglishTextNormalizer

    if language == "en":
        return EnglishTextNormalizer()
    return BasicTextNormalizer(split_letters=language in _WRITTEN_WITHOUT_SPACES, preserve_marks=True)
