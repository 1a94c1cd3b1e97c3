"""A recording shared out: one process reads it, and others transcribe its windows. Light to import."""

import pickle
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from asr.records import Seconds, Transcript

if TYPE_CHECKING:
    from asr.pipeline.languages import Context, Languages
    from asr.segmentation import Window


class Cut(NamedTuple):
    """One window and what is known of its language. Only for processes of the same job, as it is pickled."""

    duration_s: Seconds
    after_s: Seconds
    """How far into the recording the earlier cuts reach."""
    state: bytes
    windows: Mapping[int, bytes]
    """It and any neighbours, by their numbers in the recording."""

    def unpack(self) -> tuple["Languages", list["Window | None"]]:
        """The recording's languages; then the window before it, itself, and the one after it."""
        own, languages = pickle.loads(self.state)
        contents = map(self.windows.get, (own - 1, own, own + 1))
        return languages, [pickle.loads(content) if content else None for content in contents]


def packed_cuts(contexts: Iterable["Context"]) -> Iterator[Cut]:
    """Of all windows of a recording whose opening has been settled."""
    reached_s = 0.0
    for own, context in enumerate(contexts):
        window = context.excerpt.window
        sides = {own - 1: context.before, own + 1: context.after}
        windows = {own: window} | {number: side.excerpt.window for number, side in sides.items() if side}
        # A copy lacks the powers that were computed.
        contents = {number: pickle.dumps(replace(each)) for number, each in windows.items()}
        yield Cut(window.duration_s, reached_s, pickle.dumps((own, context.languages)), contents)
        reached_s = max(reached_s, window.source_time(window.duration_s, is_end=True) - window.origin_s)


def merge_shares(transcripts: Sequence[Transcript]) -> Transcript:
    """Join the transcripts of all shares of one recording."""
    segments = (segment for share in transcripts for segment in share.segments)
    return replace(
        transcripts[0],
        segments=tuple(sorted(segments, key=lambda segment: (segment.start_s, segment.channel))),
        warnings=tuple(dict.fromkeys(warning for share in transcripts for warning in share.warnings)),
        missed_words=sum(share.missed_words for share in transcripts),
    )
