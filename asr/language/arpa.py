"""The ARPA text format of back-off n-gram models."""

import gzip
import io
import json
import math
import re
import zlib
from array import array
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from asr.errors import InputError
from asr.language.ngram import END, NEVER, START, Grams, NgramModel
from asr.language.text import fold
from asr.support.textfile import open_text

_LN_10 = math.log(10)
_OPENING_BYTES, _LONGEST_LINE = 4 << 20, 100_000
_COUNT = re.compile(r"ngram\s+(\d+)\s*=\s*(\d+)$")
_SECTION = re.compile(r"\\(\d+)-grams:$")


def read_arpa(path: Path) -> NgramModel:
    """Read a plain or gzipped file. Words are folded; of n-grams that then coincide, the likeliest counts."""
    check_opening(path)
    parser = _Parser(str(path))
    with _opened(path) as stream, open_text(stream, str(path)) as text:
        parser.read(iter(partial(text.readline, _LONGEST_LINE + 1), ""))
    return parser.finish()


def check_opening(path: Path) -> bool:
    """Raises `InputError` unless the file starts as an ARPA model does. True if that was all of it."""
    with _opened(path) as stream:
        opening = stream.read(_OPENING_BYTES)
    if len(opening) < _OPENING_BYTES:
        return True
    *lines, cut = io.StringIO(opening.decode(json.detect_encoding(opening), "replace"), newline=None)
    _Parser(str(path)).read([*lines, cut] if len(cut) > _LONGEST_LINE else lines)
    return False


def write_arpa(model: NgramModel, path: Path) -> None:
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt", encoding="utf-8") as file:
        file.writelines(_format(model))


def _format(model: NgramModel) -> Iterator[str]:
    orders = model.grams()
    yield "\\data\\\n"
    yield from (f"ngram {order}={len(grams.ids)}\n" for order, grams in enumerate(orders, 1))
    for order, grams in enumerate(orders, 1):
        yield f"\n\\{order}-grams:\n"
        for ids, log_prob, backoff in zip(*(column.tolist() for column in grams), strict=True):
            line = f"{log_prob / _LN_10:.6f}\t{' '.join([model.words[word] for word in ids])}"
            yield f"{line}\t{backoff / _LN_10:.6f}\n" if backoff else f"{line}\n"
    yield "\n\\end\\\n"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            yield stream
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be unzipped: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error


class _Parser:
    def __init__(self, name: str) -> None:
        self._name = name
        self._number, self._has_ended = 0, False
        self._promised: list[int] = []
        self._word_ids: dict[str, int] = {}
        self._spelling_ids: dict[str, int] = {}
        self._sections: list[tuple[array[int], array[float]]] = []

    def read(self, lines: Iterable[str]) -> None:
        started = False
        for self._number, line in enumerate(lines, 1):
            if len(line) > _LONGEST_LINE:
                raise self._error(f"it has more than {_LONGEST_LINE:,} characters: not an ARPA file")
            line = line.strip()
            if not started:
                started = line.lstrip("\ufeff").lower() == "\\data\\"
            elif line.startswith("\\"):
                self._check_section_is_whole()
                if line.lower().startswith("\\end\\"):
                    self._has_ended = True
                    return
                self._open_section(line)
            elif line:
                self._add_gram(line) if self._sections else self._add_count(line)
        if not started:
            raise self._error("no \\data\\ line: not an ARPA file")

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {max(self._number, 1)}: {cause}")

    def _add_count(self, line: str) -> None:
        match = _COUNT.match(line.lower())
        if not match or int(match[1]) != len(self._promised) + 1:
            raise self._error(f"expected 'ngram {len(self._promised) + 1}=COUNT', found {line[:60]!r}")
        self._promised.append(int(match[2]))

    def _open_section(self, line: str) -> None:
        match = _SECTION.match(line.lower())
        if not match or int(match[1]) != len(self._sections) + 1 or int(match[1]) > len(self._promised):
            raise self._error(f"'{line[:60]}' is not the next section that the header announces")
        self._sections.append((array("i"), array("f")))

    def _check_section_is_whole(self) -> None:
        if order := len(self._sections):
            found, promised = len(self._sections[-1][0]) // order, self._promised[order - 1]
            if found != promised:
                raise self._error(
                    f"the header announces {promised} {order}-grams, but {found} precede this line"
                )

    def _add_gram(self, line: str) -> None:
        order, fields = len(self._sections), line.split()
        ids, numbers = self._sections[-1]
        try:
            log_prob, backoff = float(fields[0]), float(fields[-1]) if len(fields) == order + 2 else 0.0
        except ValueError:
            log_prob = backoff = math.nan
        if not (order < len(fields) <= order + 2 and log_prob <= 1e-3 and backoff < 99):
            raise self._error(
                f"expected a log probability, {order} word(s) and perhaps a back-off, found {line[:60]!r}"
            )
        if order == 1:
            self._spelling_ids[fields[1]] = self._word_ids.setdefault(fold(fields[1]), len(self._word_ids))
        try:
            ids.extend([self._spelling_ids[word] for word in fields[1 : order + 1]])
        except KeyError as error:
            raise self._error(f"the word {error} is not among the 1-grams") from None
        numbers.extend((log_prob, backoff))

    def finish(self) -> NgramModel:
        if not self._has_ended:
            raise self._error("the file stops without \\end\\")
        if any(self._promised[len(self._sections) :]):
            raise self._error(f"the {len(self._sections) + 1}-grams that the header announces are missing")
        if START not in self._word_ids or END not in self._word_ids:
            raise self._error(f"the 1-grams must include {START} and {END}")
        orders = []
        for order, (ids, numbers) in enumerate(self._sections, 1):
            log_probs, backoffs = np.maximum(np.array(numbers).reshape(-1, 2).T * _LN_10, NEVER)
            rising = np.argsort(log_probs)
            orders.append(
                Grams(np.array(ids).reshape(-1, order)[rising], log_probs[rising], backoffs[rising])
            )
        return NgramModel.from_grams(list(self._word_ids), orders)
