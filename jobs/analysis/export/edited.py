"""Tells a delivered file that someone has edited from one that is as a job wrote it, or is imported."""

import hashlib
import re
from collections.abc import Collection

from jobs.storage import store_for

_LAYOUT = re.compile(r"^(?:\d+\n)?[\d:.,]+ --> .*|^\[\d+\] |\u2060", re.MULTILINE)
_LABEL = re.compile(r"^[^:\n]+: |<v[^>]*>", re.MULTILINE)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def wording_digest(content: bytes) -> str:
    """Of the words and labels alone, which hold where another release cuts the cues otherwise."""
    text = _LAYOUT.sub("", content.decode(errors="replace"))
    return digest(repr((sorted(set(_LABEL.findall(text))), sorted(_LABEL.sub("", text).split()))).encode())


def note_imported(dest: str, uri: str, content: bytes) -> None:
    store_for(dest).write({_receipt(dest, uri, content): b""}, f"{dest}/_rehear/imported")


def has_unsaved_edits(dest: str, uri: str, content: bytes, delivered: Collection[str]) -> bool:
    """`delivered` are the digests of what was written for the recording `uri`."""
    if not content or any(of(content) in delivered for of in (digest, wording_digest)):
        return False
    receipt = store_for(dest).stat(_receipt(dest, uri, content))
    return not (receipt and receipt.version)


def _receipt(dest: str, uri: str, content: bytes) -> str:
    return f"{dest}/_rehear/imported/{digest(uri.encode())}-{digest(content)}"
