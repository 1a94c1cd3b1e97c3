"""Text files as people save them: any encoding, with or without a byte-order mark, any line ending."""

import codecs
import io
import logging
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, TextIO

import chardet

from asr.errors import InputError

log = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 16
# What editors and spreadsheets write. Among all encodings, a few accents are too little to choose by.
_ENCODINGS = (
    *("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "mac_roman", "cp850"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"),
)


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    """A file's lines without their endings. Empty ones are kept, so that line numbers stay right."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    text = decode_text(data, str(path))
    return text.removesuffix("\n").split("\n") if text else []


def decode_text(data: bytes, name: str) -> str:
    """The text in `data`, with every line ending turned into a line feed."""
    # Some DOS tools still end a file with Ctrl-Z.
    return open_text(io.BytesIO(data), name).read().lstrip("\ufeff").removesuffix("\x1a")


def open_text(stream: BinaryIO, name: str) -> TextIO:
    """A text view of a seekable stream, which is checked to its end first. The view owns the stream."""
    encoding = _encoding(stream)
    _check(stream, encoding, name)
    if not encoding.startswith("utf"):
        log.warning("%s is not UTF-8, so it is read as %s. Save it as UTF-8 to be sure.", name, encoding)
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding)


def _chunks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    return iter(partial(stream.read, _CHUNK_BYTES), b"")


def _encoding(stream: BinaryIO) -> str:
    sample = next((chunk for chunk in _chunks(stream) if not chunk.isascii() or b"\0" in chunk), b"")
    sample += stream.read(_CHUNK_BYTES)
    as_utf8 = sample.decode("utf-8", "replace")
    if b"\0" not in sample and sum(not each.isascii() for each in as_utf8) >= 2 * as_utf8.count("\ufffd"):
        return "utf-8-sig"  # If it is damaged, a code page would garble the rest.
    guesses = chardet.detect_all(
        sample, ignore_threshold=True, include_encodings=_ENCODINGS, compat_names=False
    )
    # A few Western names fit other code pages about as well, and those are far rarer.
    best = max(guesses, key=lambda guess: guess["confidence"] * (2 if guess["encoding"] == "cp1252" else 1))
    return codecs.lookup(best["encoding"] or "utf-8").name


def _check(stream: BinaryIO, encoding: str, name: str) -> None:
    line = 1
    try:
        for text in codecs.iterdecode(_chunks(stream), encoding):
            line += text.count("\n")
            if "\0" in text:
                raise InputError(f"{name}: this is not a text file.")
    except UnicodeDecodeError as error:
        line += error.object[: error.start].count(b"\n")
        raise InputError(
            f"{name}, line {line}: the characters cannot be decoded. Save the file as UTF-8."
        ) from None
