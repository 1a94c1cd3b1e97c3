"""Chooses among a file's audio tracks, by number or by language."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

ALL = "all"
_NUMBER = re.compile(r"[+-]?\d{1,9}")
_NO_LANGUAGE = ("und", "unk", "mis", "zxx")
_SAME_LANGUAGE = {"nb": "no", "nn": "no", "fil": "tl"}


class Track(NamedTuple):
    """`tag` is the language as the file writes it."""

    tag: str = ""
    is_default: bool = False
    is_decodable: bool = True


def parse_track(text: str) -> str:
    """`all`, a number from 1 or a language's standard code, from what a user wrote. Else ValueError."""
    choice = text.strip().lower()
    if choice == ALL:
        return ALL
    if _NUMBER.fullmatch(choice):
        if int(choice) > 0:
            return str(int(choice))
    elif language := _language(choice):
        return language
    raise ValueError(f"{text!r} is not a track: use a number counted from 1, all, or a language such as fr")


def find_track(tracks: Sequence[Track], choice: str | None) -> int:
    """The index of the track meant by a parsed number or language, or by no choice. Else LookupError."""
    indices = range(len(tracks))
    if choice is None:
        matches = list(indices)
    elif choice.isdecimal():
        matches = [index for index in indices if index + 1 == int(choice)]
    elif len(tracks) == 1 and not _language(tracks[0].tag):
        matches = [0]
    else:
        matches = [index for index in indices if _language(tracks[index].tag) == choice]
    if not matches:
        wanted = choice if str(choice).isdecimal() else f"in the language {choice}"
        raise LookupError(f"there is no audio track {wanted}; the file has: {describe_tracks(tracks)}")
    return max(matches, key=lambda index: (tracks[index].is_decodable, tracks[index].is_default))


def describe_tracks(tracks: Sequence[Track]) -> str:
    """Such as `1 (eng), 2 (no language)`."""
    tags = (re.sub(r"[^\w ,-]", "", track.tag)[:30] for track in tracks)
    return ", ".join(
        f"{number} ({tag if tag and tag not in _NO_LANGUAGE else 'no language'})"
        for number, tag in enumerate(tags, 1)
    )


def _language(text: str) -> str | None:
    """The standard code for a tag or a name. MPEG-TS may list several, of which the first counts."""
    text = text.split(",")[0].strip() if re.fullmatch(r"\w{3}(,\w{3})+", text) else text.strip()
    if not text or text.lower() in _NO_LANGUAGE or "," in text:
        return None
    import langcodes

    for read in (langcodes.get, langcodes.find):
        with suppress(LookupError, ValueError):
            code = read(text).prefer_macrolanguage().language
            if code and langcodes.tag_is_valid(code):
                return _SAME_LANGUAGE.get(code, code)
    return None
