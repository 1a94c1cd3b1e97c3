"""Recordings in, transcripts out. Light to import, as the driver of a job uses it too."""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TYPE_CHECKING, TypeVar

from asr.errors import AudioError, ModelError
from asr.pipeline.registry import ModelInfo, load, prepare
from asr.records import Recording, Segment, Transcript
from asr.settings import Settings
from asr.support.timing import timed

if TYPE_CHECKING:
    import numpy as np

    from asr.audio import AudioReader
    from asr.segmentation.window import Window

__all__ = ["ModelInfo", "Transcriber", "merge_shares", "prepare"]

_Item = TypeVar("_Item")
_WINDOW_S = 26.0  # a usual length; a batch holds more of shorter windows
_MOST_SHORT_WINDOWS = 3
_LANGUAGE_VOTES = 3


@dataclass(eq=False)
class _Progress:
    recording: Recording
    language: str | None = None
    segments: list[Segment] = field(default_factory=list)
    waiting_windows: int = 0
    outcome: Transcript | Exception | None = None
    """Set when reading ends; a transcript gets its segments once no window waits."""


class Transcriber:
    """Loads the models once, and batches windows across recordings. Audio is streamed, never held whole."""

    def __init__(self, settings: Settings, *, threads: int = 1, device: str = "cpu") -> None:
        self.on_progress: Callable[[float], None] | None = None
        self.stage_seconds: Counter[str] = Counter()
        self._settings, self._info = settings, prepare(settings)
        self._recogniser = load(settings, threads, device, self.stage_seconds)

    def transcribe(
        self, recordings: Iterable[Recording]
    ) -> Iterator[tuple[Recording, Transcript | Exception]]:
        """Yield each recording once, in order, with its transcript or with what went wrong with it alone."""
        queue: deque[_Progress] = deque()
        batch: list[tuple[_Progress, Window]] = []
        for recording in recordings:
            queue.append(progress := _Progress(recording))
            for window in self._windows(progress):
                progress.waiting_windows += 1
                batch.append((progress, window))
                if self._is_full(batch):
                    self._recognise(batch)
                    batch = []
                    yield from _finished(queue)
            yield from _finished(queue)
        self._recognise(batch)
        yield from _finished(queue)

    def finish(self, recording: Recording, shares: Sequence[Transcript]) -> Transcript:
        """Join the transcripts of all shares of a recording, and run the stages that need the whole."""
        return merge_shares(shares)

    def _is_full(self, batch: Sequence[tuple[_Progress, "Window"]]) -> bool:
        shares = (max(window.duration_s / _WINDOW_S, 1 / _MOST_SHORT_WINDOWS) for _, window in batch)
        return sum(min(share, 1.0) for share in shares) > self._recogniser.batch_size - 0.5

    def _windows(self, progress: _Progress) -> Iterator["Window"]:
        from asr.audio import open_audio
        from asr.segmentation import cut_windows

        recording = progress.recording
        own, shares = recording.share
        try:
            language = self._language_asked(recording)
            with (
                recording.open() as stream,
                open_audio(stream, recording.name, channels=self._settings.channels) as audio,
            ):
                windows = self._timed_reading(cut_windows(self._blocks(audio)))
                opening: list[Window] = []
                progress.language = self._vote_language(windows, opening) if language == "auto" else language
                for index, window in enumerate(chain(_drain(opening), windows)):
                    if progress.outcome is not None:
                        return
                    if index % shares == own:
                        yield window
            caveats = self._recogniser.warnings(progress.language) if progress.language else ()
            facts = audio.duration_s, audio.sample_rate, audio.channels, progress.language
            progress.outcome = progress.outcome or Transcript(*facts, (), (*audio.warnings, *caveats))
        except Exception as error:
            progress.outcome = error

    def _language_asked(self, recording: Recording) -> str:
        try:
            return self._info.language_code(recording.language or self._settings.language)
        except ModelError as error:
            raise AudioError(f"{recording.name}: {error}") from None

    def _vote_language(self, windows: Iterator["Window"], read: list["Window"]) -> str | None:
        """Two windows must agree, as a jingle or a greeting may mislead one."""
        votes: Counter[str] = Counter()
        for window in windows:
            read.append(window)
            votes[self._recogniser.detect_language(window)] += 1
            if max(votes.values()) > _LANGUAGE_VOTES // 2 or len(read) == _LANGUAGE_VOTES:
                break
        return max(votes, key=lambda language: votes[language], default=None)

    def _blocks(self, audio: "AudioReader") -> Iterator["np.ndarray"]:
        reported_s = 0.0
        for block in audio.blocks():
            if self.on_progress:
                self.on_progress(audio.duration_s - reported_s)
                reported_s = audio.duration_s
            yield block

    def _timed_reading(self, windows: Iterator["Window"]) -> Iterator["Window"]:
        while True:
            with timed(self.stage_seconds, "audio"):
                window = next(windows, None)
            if window is None:
                return
            yield window

    def _recognise(self, batch: Sequence[tuple[_Progress, "Window"]]) -> None:
        try:
            languages = [str(progress.language) for progress, _ in batch]
            found = self._recogniser.recognise([window for _, window in batch], languages) if batch else []
        except Exception as error:
            if len(batch) > 1:  # find the window at fault, so that its recording fails alone
                for entry in batch:
                    self._recognise([entry])
                return
            batch[0][0].outcome, found = error, [[]]
        for (progress, _), segments in zip(batch, found, strict=True):
            progress.segments += segments
            progress.waiting_windows -= 1
        if self.on_progress:
            self.on_progress(0.0)


def merge_shares(transcripts: Sequence[Transcript]) -> Transcript:
    """Join the transcripts of all shares of one recording."""
    return _with_segments(transcripts[0], (segment for share in transcripts for segment in share.segments))


def _with_segments(transcript: Transcript, segments: Iterable[Segment]) -> Transcript:
    return replace(
        transcript, segments=tuple(sorted(segments, key=lambda segment: (segment.start_s, segment.channel)))
    )


def _finished(queue: deque[_Progress]) -> Iterator[tuple[Recording, Transcript | Exception]]:
    while queue and (outcome := queue[0].outcome) is not None and not queue[0].waiting_windows:
        done = queue.popleft()
        yield (
            done.recording,
            outcome if isinstance(outcome, Exception) else _with_segments(outcome, done.segments),
        )


def _drain(items: list[_Item]) -> Iterator[_Item]:
    """Yield the items and let go of each."""
    while items:
        yield items.pop(0)
