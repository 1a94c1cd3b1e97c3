"""Adaptation speech from a job's results: its own words, of which only the confident ones are trusted."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from asr.errors import InputError
from asr.hmm.front_ends.registry import FrontEnd
from asr.hmm.training.corpus import Shard, Utterance
from asr.language.lexicon import Lexicon
from asr.language.text import split_words
from asr.records import Seconds, Segment
from jobs.analysis.stored import open_results, stored_recordings
from jobs.storage import store_for
from jobs.storage.excerpts import file_of
from jobs.training.reading import Handling, opened, recording_at

_MARGIN_S = 0.25

# In the order of a hash, so that the sample is spread over the archive and the same every time.
_SAMPLE = """
    SELECT uri FROM words WHERE confidence >= $confidence GROUP BY uri
    QUALIFY sum(sum(end_s - start_s)) OVER (ORDER BY md5(uri)) - sum(end_s - start_s) < $seconds
"""


class Passage(NamedTuple):
    """A run of words that the lexicon holds, with some of the pause on both sides."""

    channel: int
    start_s: Seconds
    end_s: Seconds
    words: Sequence[str]
    trusted: Sequence[bool]


class Excerpts(NamedTuple):
    uri: str
    size_bytes: int | None
    passages: Sequence[Passage]
    handling: Handling = Handling()


def confident_excerpts(dest: str, lexicon: Lexicon, *, confidence: float, minutes: float) -> list[Excerpts]:
    """Up to about `minutes` of the passages that hold a word of at least this confidence."""
    chosen, left_s = [], 60 * minutes
    with open_results(dest) as connection:
        rows = connection.execute(_SAMPLE, {"confidence": confidence, "seconds": left_s}).fetchall()
    for index, (row, transcript) in enumerate(stored_recordings(dest, [uri for (uri,) in rows])):
        passages = [one for each in transcript.segments for one in _passages(each, lexicon, confidence)]
        ends_s = np.cumsum([passage.end_s - passage.start_s for passage in passages])
        if kept := passages[: np.searchsorted(ends_s, left_s / (len(rows) - index)) + 1]:
            handling = Handling.of(row["recipe"], row["warnings"], row["channel_handling"])
            chosen.append(Excerpts(row["uri"], row["size_bytes"], kept, handling))
            left_s -= ends_s[len(kept) - 1]
    if not chosen:
        raise InputError(f"{dest}: no word of the model's lexicon has a confidence of {confidence} or more")
    return chosen


def load_excerpts(front_end: FrontEnd, recordings: Sequence[Excerpts]) -> tuple[Shard, list[str]]:
    shard, faults = [], []
    for recording in recordings:
        try:
            for passage, samples in zip(
                recording.passages, _cut(recording, front_end.sample_rate), strict=True
            ):
                if len(statics := front_end.statics(samples)):
                    origin = f"{recording.uri} at {passage.start_s:.1f} s"
                    shard.append(Utterance(origin, passage.words, statics, trusted=passage.trusted))
        except (InputError, OSError) as error:
            faults.append(str(error))
    return shard, faults


def _passages(segment: Segment, lexicon: Lexicon, confidence: float) -> Iterator[Passage]:
    """A word that the lexicon lacks cannot be aligned, so it parts the segment."""
    words = segment.words
    spellings = [split_words(word.word) for word in words]
    known = [bool(parts) and all(part in lexicon for part in parts) for parts in spellings]
    for is_known, group in groupby(range(len(words)), known.__getitem__):
        run = list(group)
        trusted = [words[index].confidence >= confidence for index in run for _ in spellings[index]]
        if is_known and any(trusted):
            earliest_s = words[run[0] - 1].end_s if run[0] else 0.0
            latest_s = words[run[-1] + 1].start_s if run[-1] + 1 < len(words) else np.inf
            yield Passage(
                segment.channel,
                max(words[run[0]].start_s - _MARGIN_S, earliest_s),
                min(words[run[-1]].end_s + _MARGIN_S, latest_s),
                [part for index in run for part in spellings[index]],
                trusted,
            )


def _cut(recording: Excerpts, rate: int) -> list[np.ndarray]:
    """Each passage's samples. The recording is streamed, and no further than the last of them."""
    uri, size_bytes, passages, handling = recording
    if (file := store_for(uri).stat(file_of(uri))) and size_bytes not in (None, file.size):
        raise InputError(f"{uri}: it has changed since it was transcribed")
    pieces = [[np.zeros(0, np.float32)] for _ in passages]
    with opened(recording_at(uri), rate, handling) as audio:
        spans_s = np.array([(passage.start_s, passage.end_s) for passage in passages]) - audio.start_s
        spans = np.rint(rate * spans_s / audio.speed).astype(int)
        for block in audio.blocks():
            for index in np.flatnonzero((spans[:, 0] < block.shape[1]) & (spans[:, 1] > 0)).tolist():
                pieces[index].append(block[passages[index].channel, slice(*spans[index].clip(0))].copy())
            spans -= block.shape[1]
            if spans.max() <= 0:
                break
    return [np.concatenate(parts) for parts in pieces]
