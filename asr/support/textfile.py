"""Text files as people save them: any encoding, with or without a byte-order mark, any line ending."""

import codecs
import io
import logging
import os
import re
from pathlib import Path
from typing import BinaryIO, TextIO

from asr.errors import InputError

log = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 20
_SAMPLE_BYTES = 1 << 16
# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Likeliest first: of code pages that read equally well, the earlier one is taken.
_LATIN_PAGES = ("cp1252", "cp1250", "mac_roman", "cp850")
# Other scripts show as runs of bytes beyond ASCII. Accents are too sparse for charset-normalizer to judge.
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950")
_NOT_ASCII = re.compile(r"[^\0-\x7f]")
_FOREIGN_RUN = re.compile(r"[^\0-\x7f]{3}")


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
    encoding = _find_encoding(stream, name)
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding)


def _find_encoding(stream: BinaryIO, name: str) -> str:
    stream.seek(0)
    declared = _declared_encoding(stream.read(_SAMPLE_BYTES))
    line = _first_bad_line(stream, declared or "utf-8", name)
    if line is None:
        return declared or "utf-8"
    guess = None if declared else _guess_code_page(stream)
    if guess is None or _first_bad_line(stream, guess, name) is not None:
        raise InputError(f"{name}, line {line}: the characters cannot be decoded. Save the file as UTF-8.")
    log.warning("%s, line %d: not UTF-8, so read as %s. Save it as UTF-8 to be sure.", name, line, guess)
    return guess


def _declared_encoding(head: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes that unmarked UTF-16 has beside each ASCII letter."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_bad_line(stream: BinaryIO, encoding: str, name: str) -> int | None:
    stream.seek(0)
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    while True:
        chunk = stream.read(_CHUNK_BYTES)
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].count(b"\n")
        if "\0" in text:
            raise InputError(f"{name}: this is not a text file.")
        if not chunk:
            return None
        line += text.count("\n")


def _guess_code_page(stream: BinaryIO) -> str | None:
    """None where the file holds UTF-8 as well: it is damaged, and any code page would garble that part."""
    import charset_normalizer

    stream.seek(0)
    sample = bytearray()
    for line in stream:
        if not line.isascii():
            sample += line
        if len(sample) > _SAMPLE_BYTES:
            break
    as_utf8 = sample.decode("utf-8", "replace")
    if sum(not character.isascii() for character in as_utf8) > 2 * as_utf8.count("\ufffd"):
        return None
    readings = {page: sample.decode(page, "replace") for page in _LATIN_PAGES}
    western = readings["cp1252"]
    if 20 * len(_FOREIGN_RUN.findall(western)) < len(_NOT_ASCII.findall(western)):
        return min(readings, key=lambda page: _oddities(readings[page]))
    best = charset_normalizer.from_bytes(bytes(sample), cp_isolation=list(_OTHER_PAGES)).best()
    return best.encoding if best else None


def _oddities(text: str) -> int:
    """What the wrong code page makes of accented letters: symbols or capitals within words."""
    count = text.count("\ufffd") * 100
    for found in _NOT_ASCII.finditer(text):
        before, character, after = text[found.start() - 1], found[0], text[found.end() : found.end() + 1]
        if character.isalpha():
            count += before.islower() and character.isupper()
        elif character not in "’´–—…\xa0":
            count += before.isalpha() and after.isalpha()
    return count
