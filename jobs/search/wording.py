"""From hits on a part's clock to rows that name their recordings and quote the transcript."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asr.keywords.odds import Hits
from asr.keywords.word_graph import Transcribed
from asr.language.writing import UNSPACED_CHARACTERS
from jobs.search.hits import HIT_SCHEMA

TRACK_S = float(1 << 20)  # Twelve days, which is longer than any recording may be.
CHANNELS = 1 << 16
CONTEXT_WORDS = 5


def track_at(times_s: np.ndarray) -> np.ndarray:
    return ((times_s + 1) / TRACK_S).astype(np.int64)


class Wording(NamedTuple):
    """A track's key is its place in `uris` times `CHANNELS`, plus its channel.

    The last three have an entry a word, and may leave out words that are far from any hit.
    """

    uris: pa.Array
    track_keys: np.ndarray
    transcribed: Transcribed
    word_tracks: np.ndarray
    written: pa.Array

    def rows(self, terms: Sequence[str], found: Sequence[Hits]) -> pa.Table:
        """For one term or more, with the hits of each."""
        hits = Hits(*map(np.concatenate, zip(*found, strict=True)))
        owners = np.repeat(np.arange(len(terms)), [len(each.scores) for each in found])
        tracks = track_at(hits.starts_s)
        uris, channels = np.divmod(self.track_keys[tracks], CHANNELS)
        spans_s = ((times - tracks * TRACK_S).round(3) for times in (hits.starts_s, hits.ends_s))
        columns = [pa.array(terms).take(owners), self.uris.take(uris), *spans_s, hits.scores.round(4)]
        return pa.table([*columns, self._contexts(hits, tracks), channels], schema=HIT_SCHEMA)

    def _contexts(self, hits: Hits, tracks: np.ndarray) -> pa.Array:
        first, end = self.transcribed.within(hits.starts_s, hits.ends_s)
        first = np.maximum(first - CONTEXT_WORDS, np.searchsorted(self.word_tracks, tracks))
        end = np.minimum(end + CONTEXT_WORDS, np.searchsorted(self.word_tracks, tracks, "right"))
        offsets = np.r_[0, np.cumsum(end - first)]
        places = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], end - first)
        spaced = pc.binary_join(pa.LargeListArray.from_arrays(offsets, self.written.take(places)), " ")
        if pc.all(pc.string_is_ascii(spaced), min_count=0).as_py():
            return spaced
        return pc.replace_substring_regex(spaced, f" ?([{UNSPACED_CHARACTERS}]) ?", r"\1")
