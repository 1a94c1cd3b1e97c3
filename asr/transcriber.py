"""Recordings in, transcripts out. Light to import, as the driver of a job uses it too."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from asr.errors import AudioError, ModelError
from asr.language.names import language_code
from asr.pipeline.cuts import Cut, CutPacker, unpack_cut
from asr.pipeline.registry import prepare
from asr.pipeline.stages import STAGES, speaker_stage
from asr.recogniser.description import ModelInfo
from asr.records import Recording, Seconds, Segment, Transcript
from asr.settings import Settings
from asr.support.timing import timed

if TYPE_CHECKING:
    from asr.audio import AudioReader
    from asr.pipeline.languages import LanguageTracker
    from asr.pipeline.speakers import SpeakerLabeller
    from asr.recogniser.decoding import Decoding
    from asr.recogniser.interface import Excerpt
    from asr.segmentation import Window
    from asr.support.arrays import Float32

__all__ = ["ModelInfo", "Transcriber", "merge_shares", "prepare"]

_WINDOW_S = 26.0  # a usual length; a batch holds more of shorter windows
_MOST_SHORT_WINDOWS = 3


@dataclass(eq=False)
class _Progress:
    recording: Recording
    decodings: list["Decoding"] | None
    segments: list[Segment] = field(default_factory=list)
    missed_words: float = 0.0
    waiting_windows: int = 0
    reported_s: Seconds = 0.0
    outcome: Transcript | Exception | None = None
    """Set when reading ends; a transcript gets its segments once no window waits."""
    cut: Cut | None = None
    """Stands in for the recording's audio."""


_Batch = list[tuple[_Progress, "Excerpt"]]


class Transcriber:
    """Loads the models once, and batches windows across recordings. Audio is streamed, never held whole."""

    def __init__(
        self, settings: Settings, *, threads: int = 1, device: str = "cpu", fingerprint: str | None = None
    ) -> None:
        """With a `fingerprint` from `prepare`, it refuses files that differ from those."""
        from asr.pipeline.windows import WindowPipeline

        self.on_progress: Callable[[Seconds], None] | None = None
        """Is told of each further stretch of audio that is transcribed, and of 0 s as a sign of life."""
        self._settings, self._info, self._threads = settings, prepare(settings), threads
        if fingerprint not in (None, self._info.fingerprint):
            raise ModelError(
                f"the files of {settings.model} or of another setting differ here from the driver's"
            )
        self._pipeline = WindowPipeline(settings, threads, device)
        self.stage_seconds, self.traits = self._pipeline.stage_seconds, self._pipeline.recogniser.traits
        self.checkpoints = self._pipeline.checkpoints
        if settings.speaker_count:
            _ = self._labeller  # A faulty model or voice shows now, and not at each recording.

    def transcribe(
        self, recordings: Iterable[Recording]
    ) -> Iterator[tuple[Recording, Transcript | Exception]]:
        """Yield each recording once, in order, with its transcript or with what went wrong with it alone."""
        for done in self._run(_Progress(recording, None) for recording in recordings):
            yield done.recording, self._result(done)

    def decode(
        self, recordings: Iterable[Recording]
    ) -> Iterator[tuple[Recording, Transcript | Exception, list["Decoding"]]]:
        """The same with the evidence for every window, to train on. That holds a recording's audio whole."""
        for done in self._run(_Progress(recording, []) for recording in recordings):
            yield done.recording, self._result(done), done.decodings or []

    def cut(self, recording: Recording) -> Iterator[Cut | Transcript]:
        """Read a recording once for several transcribers: its windows, then a transcript without segments.

        `finish` takes that one first, and then those of `transcribe_cuts` in order.
        """
        languages, packer = self._tracker(recording), CutPacker(self._pipeline.recogniser)
        with self._open(recording) as audio:
            excerpts = map(packer.note, self._cut(audio, _Progress(recording, None)))
            for excerpt in languages.after_opening(excerpts):
                yield packer.pack(languages, excerpt)
        yield _without_segments(languages, audio)

    def transcribe_cuts(self, cuts: Iterable[tuple[Recording, Cut]]) -> Iterator[Transcript | Exception]:
        """Each one's share of its recording's transcript. No recording is opened."""
        pieces = (_Progress(recording, None, reported_s=cut.after_s, cut=cut) for recording, cut in cuts)
        return map(self._result, self._run(pieces))

    def finish(self, recording: Recording, shares: Sequence[Transcript]) -> Transcript:
        """Join the transcripts of all shares of a recording, and run the stages that need the whole."""
        transcript = merge_shares(shares)
        for stage in (*STAGES, speaker_stage(self.add_speakers)):
            transcript = stage.run(recording, transcript, self._settings)
        caveats = (caveat for code in transcript.languages for caveat in self._pipeline.warnings(code))
        return replace(transcript, warnings=tuple(dict.fromkeys([*transcript.warnings, *caveats])))

    def add_speakers(self, recording: Recording, transcript: Transcript) -> Transcript:
        """The transcript with speakers, if the recording or the settings ask for them. No word is decoded.

        The audio is read again unless the segments still carry their embeddings.
        """
        if not (count := self._speaker_count(recording)) or not transcript.segments:
            return transcript
        if not all(segment.embeddings for segment in transcript.segments):
            with self._open(recording) as audio:
                windows = self._windows(audio, _Progress(recording, None))
                transcript = self._labeller.embedded_again(windows, transcript)
        return self._labeller.labelled(transcript, count)

    @cached_property
    def _labeller(self) -> "SpeakerLabeller":
        from asr.pipeline.speakers import SpeakerLabeller

        return SpeakerLabeller(self._settings, self._pipeline.recogniser, self._threads, self.stage_seconds)

    def _speaker_count(self, recording: Recording) -> str | None:
        return recording.speakers or self._settings.speaker_count

    @contextmanager
    def _open(self, recording: Recording) -> Iterator["AudioReader"]:
        from asr.audio import open_audio

        channels, track = self._settings.channels, self._settings.track
        with (
            recording.open() as stream,
            open_audio(
                stream,
                recording.name,
                channels=channels,
                track=track,
                span=recording.span,
                speed=recording.speed,
            ) as audio,
        ):
            yield audio

    def _run(self, recordings: Iterable[_Progress]) -> Iterator[_Progress]:
        queue: deque[_Progress] = deque()
        batch: _Batch = []
        for progress in recordings:
            queue.append(progress)
            for excerpt in (
                self._unpacked(progress, progress.cut) if progress.cut else self._excerpts(progress)
            ):
                progress.waiting_windows += 1
                batch.append((progress, excerpt))
                if self._is_full(batch):
                    self._recognise(batch)
                    batch = []
                    yield from _finished(queue)
            yield from _finished(queue)
        self._recognise(batch)
        yield from _finished(queue)

    def _result(self, done: _Progress) -> Transcript | Exception:
        assert done.outcome is not None
        if isinstance(done.outcome, Exception):
            return done.outcome
        self._report(done, done.outcome.duration_s)
        own = [replace(done.outcome, segments=tuple(done.segments), missed_words=done.missed_words)]
        try:
            is_whole = done.recording.share[1] == 1 and done.cut is None
            return self.finish(done.recording, own) if is_whole else merge_shares(own)
        except Exception as error:
            return error

    def _is_full(self, batch: _Batch) -> bool:
        shares = (max(excerpt.window.duration_s / _WINDOW_S, 1 / _MOST_SHORT_WINDOWS) for _, excerpt in batch)
        return sum(min(share, 1.0) for share in shares) > self.traits.batch_size - 0.5

    def _excerpts(self, progress: _Progress) -> Iterator["Excerpt"]:
        recording = progress.recording
        own, shares = recording.share
        try:
            languages = self._tracker(recording)
            with self._open(recording) as audio:
                for index, excerpt in enumerate(languages.after_opening(self._cut(audio, progress))):
                    if progress.outcome is not None:
                        return
                    if index % shares == own:
                        yield from languages.split(excerpt)
            progress.outcome = progress.outcome or _without_segments(languages, audio)
        except Exception as error:
            progress.outcome = error

    def _unpacked(self, progress: _Progress, cut: Cut) -> Iterator["Excerpt"]:
        try:
            languages, excerpt = unpack_cut(cut, self._pipeline.recogniser)
            if self._speaker_count(progress.recording):
                self._labeller.expect(excerpt.window)
            yield from languages.split(excerpt)
            progress.outcome = progress.outcome or _without_segments(languages, None)
        except Exception as error:
            progress.outcome = error

    def _tracker(self, recording: Recording) -> "LanguageTracker":
        from asr.pipeline.languages import LanguageTracker

        allowed = self._allowed_languages(recording)
        return LanguageTracker(self._pipeline.recogniser, self._info.first_languages, allowed)

    def _allowed_languages(self, recording: Recording) -> Sequence[str]:
        try:
            codes = language_code(recording.language or self._settings.language, self._info.languages)
        except ModelError as error:
            raise AudioError(f"{recording.name}: {error}") from None
        return self._info.languages if codes == "auto" else codes.split(",")

    def _cut(self, audio: "AudioReader", progress: _Progress) -> Iterator["Excerpt"]:
        from asr.recogniser.interface import Excerpt, View

        for window in self._windows(audio, progress):
            if self._speaker_count(progress.recording):
                self._labeller.expect(window)
            yield Excerpt(window, "", (View(),))

    def _windows(self, audio: "AudioReader", progress: _Progress) -> Iterator["Window"]:
        from asr.segmentation import cut_windows

        def blocks() -> Iterator["Float32"]:
            for block in audio.blocks():
                self._report(progress, 0.0)
                yield block

        windows = cut_windows(blocks(), start_s=audio.start_s, speed=audio.speed)
        while True:
            with timed(self.stage_seconds, "audio"):
                window = next(windows, None)
            if window is None:
                return
            yield window

    def _recognise(self, batch: _Batch) -> None:
        try:
            decodings = self._pipeline.passes.decode([excerpt for _, excerpt in batch]) if batch else []
            found = [
                self._segments(entry[0].recording, each) for entry, each in zip(batch, decodings, strict=True)
            ]
        except Exception as error:
            if len(batch) == 1:
                batch[0][0].outcome = error
                batch[0][0].waiting_windows -= 1
            else:  # find the window at fault, so that its recording fails alone
                for entry in batch:
                    self._recognise([entry])
            return
        for (progress, excerpt), decoding, (segments, missed_words) in zip(
            batch, decodings, found, strict=True
        ):
            progress.segments += segments
            progress.missed_words += missed_words
            progress.waiting_windows -= 1
            if progress.decodings is not None:
                progress.decodings.append(decoding)
            self._report(progress, excerpt.window.source_time(excerpt.window.duration_s, is_end=True))

    def _segments(self, recording: Recording, decoding: "Decoding") -> tuple[list[Segment], float]:
        segments, missed_words = self._pipeline.segments(decoding)
        if self._speaker_count(recording):
            segments = self._labeller.embedded(decoding.window, segments)
        return segments, missed_words

    def _report(self, progress: _Progress, reached_s: Seconds) -> None:
        further_s = max(reached_s - progress.reported_s, 0.0)
        progress.reported_s += further_s
        if self.on_progress:
            self.on_progress(further_s)


def merge_shares(transcripts: Sequence[Transcript]) -> Transcript:
    """Join the transcripts of all shares of one recording."""
    segments = (segment for share in transcripts for segment in share.segments)
    return replace(
        transcripts[0],
        segments=tuple(sorted(segments, key=lambda segment: (segment.start_s, segment.channel))),
        warnings=tuple(dict.fromkeys(warning for share in transcripts for warning in share.warnings)),
        missed_words=sum(share.missed_words for share in transcripts),
    )


def _without_segments(languages: "LanguageTracker", audio: "AudioReader | None") -> Transcript:
    foreign = tuple(
        f"some speech seems to be in {code}, not {languages.main}: try the language auto"
        for code in sorted(languages.foreign)
    )
    if audio is None:
        return Transcript(0.0, 0, 0, languages.main, (), foreign)
    facts = audio.duration_s, audio.sample_rate, audio.channels, languages.main
    return Transcript(*facts, (), (*audio.warnings, *foreign))


def _finished(queue: deque[_Progress]) -> Iterator[_Progress]:
    while queue and queue[0].outcome is not None and not queue[0].waiting_windows:
        yield queue.popleft()
