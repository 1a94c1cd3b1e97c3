"""A part as one word graph, with each channel of each recording in its own stretch of one clock."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asr.keywords.odds import Hits
from asr.keywords.word_graph import Arcs, Transcribed, build_graph
from asr.keywords.word_index import WordIndex
from asr.language.writing import UNSPACED_CHARACTERS
from jobs.search.hits import HIT_SCHEMA
from jobs.search.parts import Part

_TRACK_S = float(1 << 20)  # Twelve days, which is longer than any recording may be.
_CHANNELS = 1 << 16
_CONTEXT_WORDS = 5


class Timeline:
    """A recording is searched in its lattices if it has any, and otherwise in its words' alternatives."""

    def __init__(self, part: Part, vocabulary: WordIndex) -> None:
        self._vocabulary = vocabulary
        self._uris = pc.unique(part.words["uri"])
        self._track_keys = np.unique(self._keys(part.words))
        words, self._word_tracks = self._by_track(part.words)
        lattices, lattice_tracks = self._by_track(part.lattices)
        self._written = words["word"].combine_chunks()
        self._starts_s, self._ends_s = (
            _clock(words[name], self._word_tracks) for name in ("start_s", "end_s")
        )
        self.transcribed = Transcribed(
            self._numbered(self._written),
            np.maximum.accumulate(self._starts_s),
            np.maximum.accumulate(self._ends_s),
            _numbers(words["confidence"]),
        )
        in_lattices = self._lattice_arcs(lattices["arcs"].combine_chunks(), lattice_tracks)
        in_words = self._word_arcs(words, ~np.isin(self._word_tracks, lattice_tracks))
        self.graph = build_graph(_joined(in_lattices, in_words), len(vocabulary))

    def origins_s(self) -> list[tuple[str, float]]:
        """Each track's recording, and where on the clock it starts."""
        uris = self._uris.take(self._track_keys // _CHANNELS).to_pylist()
        return [(uri, track * _TRACK_S) for track, uri in enumerate(uris)]

    def rows(self, term: str, hits: Hits) -> pa.Table:
        tracks = ((hits.starts_s + 1) // _TRACK_S).astype(np.int64)
        uris, channels = np.divmod(self._track_keys[tracks], _CHANNELS)
        starts_s, ends_s = ((times - tracks * _TRACK_S).round(3) for times in (hits.starts_s, hits.ends_s))
        columns = [
            pa.repeat(term, len(tracks)),
            self._uris.take(uris),
            starts_s,
            ends_s,
            hits.scores.round(4),
        ]
        return pa.table([*columns, self._contexts(hits, tracks), channels], schema=HIT_SCHEMA)

    def _contexts(self, hits: Hits, tracks: np.ndarray) -> pa.Array:
        first, end = self.transcribed.within(hits.starts_s, hits.ends_s)
        first = np.maximum(first - _CONTEXT_WORDS, np.searchsorted(self._word_tracks, tracks))
        end = np.minimum(end + _CONTEXT_WORDS, np.searchsorted(self._word_tracks, tracks, "right"))
        offsets = np.r_[0, np.cumsum(end - first)]
        places = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], end - first)
        spaced = pc.binary_join(pa.LargeListArray.from_arrays(offsets, self._written.take(places)), " ")
        return pc.replace_substring_regex(spaced, f" ?([{UNSPACED_CHARACTERS}]) ?", r"\1")

    def _keys(self, table: pa.Table) -> np.ndarray:
        uris = pc.index_in(table["uri"], self._uris).fill_null(-1)
        return uris.to_numpy().astype(np.int64) * _CHANNELS + table["channel"].to_numpy()

    def _by_track(self, table: pa.Table) -> tuple[pa.Table, np.ndarray]:
        """Channels take turns in the tables. Lattices of a track without words are left out."""
        keys = self._keys(table)
        kept = np.flatnonzero(np.isin(keys, self._track_keys))
        if len(kept) < len(keys) or (np.diff(keys) < 0).any():
            order = kept[np.argsort(keys[kept], kind="stable")]
            table, keys = table.take(order), keys[order]
        return table, np.searchsorted(self._track_keys, keys)

    def _numbered(self, spellings: pa.Array) -> np.ndarray:
        encoded = spellings.fill_null("").dictionary_encode()
        distinct = encoded.dictionary.to_numpy(zero_copy_only=False).tolist()
        return self._vocabulary.number(distinct)[encoded.indices.to_numpy()]

    def _word_arcs(self, words: pa.Table, is_wanted: np.ndarray) -> Arcs:
        """A word is a slot of a confusion network. It is its own first rival unless they list it."""
        slots, best = np.flatnonzero(is_wanted), self.transcribed
        lists = (
            words["alternatives"] if is_wanted.all() else words["alternatives"].take(slots)
        ).combine_chunks()
        owners, rivals = slots[pc.list_parent_indices(lists).to_numpy()], lists.flatten()
        rival_words = self._numbered(rivals.field("word"))
        is_unlisted = is_wanted.copy()
        is_unlisted[owners[rival_words == best.words[owners]]] = False
        owners = np.r_[owners, np.flatnonzero(is_unlisted)]
        return Arcs(
            owners,
            owners + 1,
            np.r_[rival_words, best.words[is_unlisted]],
            self._starts_s[owners],
            self._ends_s[owners],
            np.r_[_numbers(rivals.field("posterior")), best.confidences[is_unlisted]],
        )

    def _lattice_arcs(self, lists: pa.ListArray, tracks: np.ndarray) -> Arcs:
        """Each segment's last node is the next one's first."""
        owners, arcs = pc.list_parent_indices(lists).to_numpy(), lists.flatten()
        sources, targets = arcs.field("source").to_numpy(), arcs.field("target").to_numpy()
        last_nodes = np.zeros(len(lists), targets.dtype)
        np.maximum.at(last_nodes, owners, targets)
        offsets = (np.cumsum(last_nodes, dtype=np.int64) - last_nodes)[owners]
        return Arcs(
            sources + offsets,
            targets + offsets,
            self._numbered(arcs.field("word")),
            _clock(arcs.field("start_s"), tracks[owners]),
            _clock(arcs.field("end_s"), tracks[owners]),
            _numbers(arcs.field("posterior")),
        )


def _numbers(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return np.array(column.fill_null(0.0))


def _clock(times_s: pa.Array | pa.ChunkedArray, tracks: np.ndarray) -> np.ndarray:
    return _numbers(times_s) + tracks * _TRACK_S


def _joined(first: Arcs, second: Arcs) -> Arcs:
    if not (len(first.words) and len(second.words)):
        return first if len(first.words) else second
    offset = first.targets.max() + 1
    moved = second._replace(sources=second.sources + offset, targets=second.targets + offset)
    return Arcs(*map(np.concatenate, zip(first, moved, strict=True)))
