"""Spots keywords in recordings. It answers as a transcriber does, with the hits as the only words."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from asr.audio import AudioReader, Channels, open_recording
from asr.keywords.overlaps import without_overlaps
from asr.pipeline.interface import Processor
from asr.pipeline.spotting.acoustics import SHORTEST_S, Acoustics, Frames
from asr.pipeline.spotting.example import SpokenExample
from asr.pipeline.spotting.keyword_hmm import Keywords
from asr.records import Recording, Seconds, Segment, Transcript, Word
from asr.support.timing import timed

SHIPPED_MODEL = Path(__file__).parent / "models" / "english"  # from `python -m recipes spotting-model`
_STRETCH_S = 30
_LEAD_S = 0.2


@dataclass(frozen=True, eq=False)
class Watchlist:
    """All that decides the hits."""

    acoustics: Acoustics
    targets: Sequence[Keywords | SpokenExample]
    threshold: float
    channels: Channels = "mix"
    track: str | None = None


class Stretch(NamedTuple):
    """Samples from `start_s` on. Stretches overlap, and each answers for the hits that start in `own_s`."""

    samples: np.ndarray
    start_s: Seconds
    own_s: tuple[Seconds, Seconds]


def stretches(
    blocks: Iterable[np.ndarray], rate: int, overlap_s: Seconds, start_s: Seconds = 0.0
) -> Iterator[Stretch]:
    """The last one takes up to half a stretch more, since a short one would have an unsteady mean."""
    hop, overlap = _STRETCH_S * rate, round((overlap_s + _LEAD_S) * rate)
    waiting: list[np.ndarray] = []
    count, own_from_s = 0, start_s
    for block in blocks:
        waiting.append(block)
        count += block.shape[1]
        while count > 1.5 * hop + overlap:
            samples, own_to_s = np.concatenate(waiting, axis=1), start_s + _STRETCH_S + _LEAD_S
            yield Stretch(samples[:, : hop + overlap], start_s, (own_from_s, own_to_s))
            waiting = [samples[:, hop:]]
            count -= hop
            start_s += _STRETCH_S
            own_from_s = own_to_s
    if count >= SHORTEST_S * rate:
        yield Stretch(np.concatenate(waiting, axis=1), start_s, (own_from_s, math.inf))


class Spotter(Processor):
    """It runs on one CPU core, whatever `threads` and `device` offer."""

    def __init__(self, watchlist: Watchlist, *, threads: int = 1, device: str = "cpu") -> None:
        self.on_progress = lambda seconds: None
        self.stage_seconds = Counter()
        self._watchlist = watchlist
        self._rate = watchlist.acoustics.front_end.sample_rate
        self._overlap_s = max(target.longest_s for target in watchlist.targets) + 1

    def transcribe(
        self, recordings: Iterable[Recording]
    ) -> Iterator[tuple[Recording, Transcript | Exception]]:
        for recording in recordings:
            try:
                outcome: Transcript | Exception = self._spot(recording)
            except Exception as error:
                outcome = error
            yield recording, outcome

    def _spot(self, recording: Recording) -> Transcript:
        own, shares = recording.share
        channels, track, segments = self._watchlist.channels, self._watchlist.track, []
        with open_recording(
            recording,
            channels=channels,
            track=track,
            rate=self._rate,
            on_progress=lambda: self.on_progress(0.0),
        ) as audio:
            for index, stretch in enumerate(
                stretches(self._blocks(audio), self._rate, self._overlap_s, audio.start_s)
            ):
                if index % shares == own:
                    segments += [self._segment(stretch, channel) for channel in range(len(stretch.samples))]
        return Transcript(
            audio.duration_s, audio.sample_rate, audio.channels, None, tuple(segments), audio.warnings
        )

    def _blocks(self, audio: AudioReader) -> Iterator[np.ndarray]:
        for block in audio.blocks():
            self.on_progress(block.shape[1] / self._rate)
            yield block

    def _segment(self, stretch: Stretch, channel: int) -> Segment:
        """Also without hits, to record that the stretch was searched."""
        samples = stretch.samples[channel]
        with timed(self.stage_seconds, "features"):
            frames = self._watchlist.acoustics.frames(samples)
        with timed(self.stage_seconds, "spot"):
            hits = sorted(self._hits(frames, stretch), key=lambda hit: hit.start_s)
        text = " ".join(hit.word for hit in hits)
        return Segment(
            channel=channel,
            start_s=stretch.own_s[0],
            end_s=min(stretch.own_s[1], stretch.start_s + len(samples) / self._rate),
            text=text,
            confidence=sum(hit.confidence for hit in hits) / len(hits) if hits else math.nan,
            snr_db=math.nan,
            passes=1,
            first_pass_text=text,
            words=tuple(hits),
        )

    def _hits(self, frames: Frames, stretch: Stretch) -> Iterator[Word]:
        for target in self._watchlist.targets:
            for hit in hits_of(target, frames, self._watchlist.threshold):
                start_s, end_s = (round(stretch.start_s + time_s, 3) for time_s in (hit.start_s, hit.end_s))
                if stretch.own_s[0] <= start_s < stretch.own_s[1]:
                    yield replace(hit, start_s=start_s, end_s=end_s)


def hits_of(target: Keywords | SpokenExample, frames: Frames, threshold: float) -> Iterator[Word]:
    """Hits of different keywords may overlap, as "engine" and "engine room" should."""
    owners, candidates = target.candidates(frames)
    scores = candidates.probabilities()
    for owner in np.unique(owners[scores >= threshold]):
        own = np.flatnonzero((owners == owner) & (scores >= threshold))
        columns = candidates.starts_s[own], candidates.ends_s[own], scores[own].round(4)
        for start_s, end_s, score in np.transpose(columns)[without_overlaps(*columns)].tolist():
            yield Word(target.names[owner], start_s, end_s, score)
