"""DEST a part at a time. Parts hold whole recordings, and their size bounds a search's memory."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from asr.errors import InputError
from jobs.results.dataset import Dataset
from jobs.results.schema import SCHEMAS
from jobs.storage import canonical

_READ_AHEAD = 2
_WORD_COLUMNS = ["uri", "channel", "word", "start_s", "end_s", "confidence", "alternatives"]
_LATTICE_COLUMNS = ["uri", "channel", "arcs"]


class Part(NamedTuple):
    words: pa.Table
    lattices: pa.Table


def read_parts(dest: str) -> Iterator[Part]:
    """What a running or crashed job has not yet folded into the parts comes last, in place of older rows."""
    dataset = Dataset(canonical(dest))
    unfolded = dataset.unfolded()
    replaced = unfolded.replaced("words")
    files = {table: dataset.parts(table) for table in ("words", "lattices")}
    if not files["words"]:
        raise InputError(f"{dest} holds no results: `rehear transcribe SOURCE --out {dest}` makes them")

    def rows(table: str, number: int, columns: list[str]) -> pa.Table:
        if number not in files[table]:
            return SCHEMAS[table].empty_table()
        stored = dataset.read_columns(files[table][number], columns)
        return stored.filter(pc.invert(pc.is_in(stored["uri"], replaced))) if len(replaced) else stored

    def read(number: int) -> Part:
        return Part(rows("words", number, _WORD_COLUMNS), rows("lattices", number, _LATTICE_COLUMNS))

    with ThreadPoolExecutor(_READ_AHEAD) as executor:
        coming: deque[Future[Part]] = deque()
        for number in files["words"]:
            coming.append(executor.submit(read, number))
            if len(coming) > _READ_AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
    yield Part(unfolded.tables["words"], unfolded.tables["lattices"])
