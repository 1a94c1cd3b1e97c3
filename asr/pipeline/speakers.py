"""Embeds each window's words as they are found, and gives them speakers once a recording is whole."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, count
from pathlib import Path

import numpy as np

from asr.pipeline.route_table import ANY, RouteTable
from asr.pipeline.speaker_encoders import early_encoder
from asr.pipeline.speaker_models import BuiltIn, speaker_model
from asr.recogniser.excerpt import Tap
from asr.records import TYPED, Segment, Transcript, Word
from asr.segmentation.window import Window
from asr.settings import AUTO, Settings
from asr.settings.speakers import speaker_bounds
from asr.speakers.clustering import find_speakers
from asr.speakers.embedded_words import Words
from asr.speakers.embedding import Embedder, EmbeddingGatherer, Embeddings, EncoderEmbedder
from asr.speakers.onnx_embedding import OnnxEmbedder
from asr.speakers.overlapped_words import LEAST_CHANCE, with_marked, with_overlaps
from asr.speakers.splitting import split_by_speaker
from asr.speakers.tunings import OF_GRANITE, WITH_TRAITS, WITHOUT_TRAITS
from asr.speakers.voices import Voices
from asr.speakers.words import change_odds, window_spans
from asr.support.arrays import Float32
from asr.support.timing import timed


class Diariser:
    """For recordings mainly in one language. All their windows share its space, whatever route they take."""

    def __init__(self, settings: Settings, language: str, threads: int, stages: Counter[str]) -> None:
        self._embedder = load_embedder(model := speaker_model(settings, language), threads)
        self._stages, self._voice_folder = stages, settings.voices
        # It opens a segment's embeddings, as the language that a recording begins in may not be its main one.
        self._space = b"g" if isinstance(model, BuiltIn) and model.is_granite else b"-"
        self.tap = None
        """For the view of a window whose words will be embedded, to share the recogniser's encoding."""
        if isinstance(model, BuiltIn) and isinstance(self._embedder, EncoderEmbedder) and model.is_shared:
            self.tap = Tap(model.checkpoint.fingerprint, model.projection.depth, self._embedder.frames)

    @cached_property
    def voices(self) -> Voices | None:
        return Voices(self._voice_folder, self._embedder) if self._voice_folder else None

    def embedded(self, window: Window, segments: Sequence[Segment], frames: Float32 | None) -> list[Segment]:
        """A window's segments with the embeddings of their words. `frames` are the answer to `tap`."""
        words = _words(segments)
        if not words:
            return list(segments)
        frames = frames if self.tap else None  # The tap was for another language's space.
        with timed(self._stages, "speakers"):
            found = self._embedder.embed(window, window_spans(window, words), change_odds(words), frames)
        return self._with_embeddings(segments, found)

    def _with_embeddings(self, segments: Sequence[Segment], embeddings: Embeddings) -> list[Segment]:
        cuts = np.cumsum([len(segment.words) for segment in segments])[:-1]
        return [
            replace(segment, embeddings=self._space + Embeddings(*own).to_bytes())
            for segment, *own in zip(segments, *(np.split(part, cuts) for part in embeddings), strict=True)
        ]

    def _embedded_again(self, windows: Iterable[Window], transcript: Transcript) -> Transcript:
        """For words that were found earlier, perhaps in other windows than these."""
        channels = _by_channel(transcript)
        gatherers = {channel: EmbeddingGatherer(_words(own)) for channel, own in channels.items()}
        for window in windows:
            if window.channel in channels:
                with timed(self._stages, "speakers"):
                    gatherers[window.channel].embed(window, self._embedder)
        parts = (
            self._with_embeddings(own, gatherers[channel].embeddings) for channel, own in channels.items()
        )
        return replace(transcript, segments=tuple(chain.from_iterable(parts)))

    def labelled(self, transcript: Transcript, speakers: str, windows: Iterable[Window]) -> Transcript:
        """With `speakers`, numbered in order of their first words. Under `split` it is a channel's count.

        The windows are read unless the segments still carry embeddings of this space.
        """
        typed = (each.speaker for each in transcript.segments if each.model == TYPED)
        if any(name and not re.fullmatch(r"S\d+", name) for name in typed):  # The typist's names stay.
            return transcript
        if not all(segment.embeddings.startswith(self._space) for segment in transcript.segments):
            transcript = self._embedded_again(windows, transcript)
        known = self.voices.names if self.voices else []
        unused = (name for number in count(1) if (name := f"S{number}") not in known)
        (fewest, most), channels, parts = speaker_bounds(speakers), _by_channel(transcript), list[Segment]()
        with timed(self._stages, "speakers"):
            for later, own in zip(reversed(range(len(channels))), channels.values(), strict=True):
                bounds = fewest, most
                if transcript.channel_handling:  # Whoever gave the count did not know of the channels.
                    found = len({(each.channel, each.speaker) for each in parts})
                    bounds = 1 if later else max(fewest - found, 1), max(most - found - later, 1)
                parts += self._labelled(own, bounds, unused)
        return with_marked(transcript, sorted(parts, key=lambda each: (each.start_s, each.channel)))

    def _labelled(
        self, segments: Sequence[Segment], bounds: tuple[int, int], unused: Iterator[str]
    ) -> Iterator[Segment]:
        words = _words(segments)
        embeddings = Embeddings.from_bytes(b"".join(each.embeddings[1:] for each in segments), len(words))
        (vectors, seconds, overlaps), tuning = embeddings, self._embedder.tuning
        embedded = Words.of(vectors, seconds, change_odds(words), tuning.traits)
        labels = find_speakers(embedded, bounds, tuning.given(overlaps > LEAST_CHANCE))
        known = self.voices.names_of(embedded.means(labels, vectors)[0]) if self.voices else {}
        names = [known.get(label) or next(unused) for label in range(labels.max() + 1)]
        cuts = np.cumsum([len(segment.words) for segment in segments])[:-1]
        for segment, own, chances in zip(
            segments, np.split(labels, cuts), np.split(overlaps, cuts), strict=True
        ):
            yield from split_by_speaker(with_overlaps(segment, chances), [names[label] for label in own])


class Diarisers:
    """One for each first model of the routes, made when a language needs it.

    `codes` are the job's languages, or `auto`. The model of another may not be on this machine.
    """

    def __init__(self, settings: Settings, codes: str, threads: int, stages: Counter[str]) -> None:
        self._settings, self._codes, self._threads, self._stages = settings, codes.split(","), threads, stages
        self._table, self._made = RouteTable.of(settings), dict[str, Diariser]()
        _ = self[ANY].voices  # A faulty model or voice shows now, and not at each recording.

    def __getitem__(self, language: str | None) -> Diariser:
        language = language if language and {language, AUTO} & set(self._codes) else ANY
        first = "" if self._settings.speaker_model else self._table.route(language)[0]
        if first not in self._made:
            self._made[first] = Diariser(self._settings, language, self._threads, self._stages)
        return self._made[first]

    def tap(self, languages: Sequence[str]) -> Tap | None:
        """For a recording that may prove to be in any of them. A tuned model's are likeliest."""
        likely = sorted(languages, key=lambda code: self._table.route(code)[0] != self._settings.model)
        return next(filter(None, (self[code].tap for code in likely)), None)


def load_embedder(model: BuiltIn | Path, threads: int = 1) -> Embedder:
    if isinstance(model, Path):
        return OnnxEmbedder(model, threads)
    projection, checkpoint = model
    of_whisper = WITH_TRAITS if projection.traits else WITHOUT_TRAITS
    tuning = OF_GRANITE if model.is_granite else of_whisper
    return EncoderEmbedder(projection, early_encoder(checkpoint, projection.depth, projection.pace), tuning)


def _words(segments: Sequence[Segment]) -> list[Word]:
    return [word for segment in segments for word in segment.words]


def _by_channel(transcript: Transcript) -> dict[int, list[Segment]]:
    channels = sorted({segment.channel for segment in transcript.segments})
    return {
        channel: [each for each in transcript.segments if each.channel == channel] for channel in channels
    }
