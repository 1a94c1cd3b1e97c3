"""DEST a part at a time. Parts hold whole recordings, and their size bounds a search's memory."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import pyarrow as pa

from jobs.results.corrections import Corrections, as_table, by_recording, in_force
from jobs.results.snapshot import Snapshot
from jobs.results.speaker_names import SPAN_COLUMNS, named_rows, speaker_corrections
from jobs.storage import canonical

_READ_AHEAD = 2
_WORD_COLUMNS = ["uri", "channel", "word", "start_s", "end_s", "confidence", "alternatives"]
_LATTICE_COLUMNS = ["uri", "channel", "arcs"]


class Part(NamedTuple):
    words: pa.Table
    lattices: pa.Table
    segments: pa.Table | None = None
    """Where each speaker talks, if that was asked for."""


def read_parts(dest: str, *, with_speakers: bool = False) -> Iterator[Part]:
    """With corrected text. What a job has not yet folded into the parts comes last."""
    root = canonical(dest)
    snapshot, stored = Snapshot(root, "words"), Corrections(root).by_recording()

    names = speaker_corrections(root).by_recording() if with_speakers else {}

    def read(number: int) -> Part:
        if not with_speakers:
            return read_words(number)
        own = by_recording(as_table(in_force(snapshot, number, names)))
        segments = named_rows(snapshot.read("segments", number, SPAN_COLUMNS), own)
        return read_words(number)._replace(segments=segments)

    def read_words(number: int) -> Part:
        if not (corrections := in_force(snapshot, number, stored)):
            words = snapshot.read("words", number, _WORD_COLUMNS)
            return Part(words, snapshot.read("lattices", number, _LATTICE_COLUMNS))
        from jobs.search.corrected import corrected_tables  # Only this needs DuckDB.

        segments, words, lattices = (
            snapshot.read(name, number) for name in ("segments", "words", "lattices")
        )
        return Part(*corrected_tables(segments, words, lattices, as_table(corrections)))

    with ThreadPoolExecutor(_READ_AHEAD) as executor:
        coming: deque[Future[Part]] = deque()
        for number in snapshot.parts:
            coming.append(executor.submit(read, number))
            if len(coming) > _READ_AHEAD:
                yield coming.popleft().result()
        while coming:
            yield coming.popleft().result()
