"""A window's phrases, and the log probability of each language in them. Each is computed at most once."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import log_softmax

from asr.audio import SAMPLE_RATE
from asr.features.mel import FRAME_RATE, HOP
from asr.recogniser.excerpt import Excerpt, encode
from asr.recogniser.interface import LanguageIdentifier
from asr.segmentation.window import Region, Window
from asr.support.arrays import Floats, Mask

Span = tuple[int, int]
"""Frames of a window."""

_CHUNK_FRAMES = 600
_FEWEST_FRAMES, _TELLING_FRAMES, _MOST_FRAMES = 70, 150, 400  # of speech in a phrase
_PAUSE_FRAMES, _PAD_FRAMES, _SMOOTHING_FRAMES = 15, 20, 25
_SUSPICION = 0.4  # in `tune`, each of 79 windows in two languages has a phrase with more doubt than 0.5
CLEAR, _ALONE_SHARE = np.log(0.7), 1 / 3
# On 198 clips in 11 languages, whisper-base with small below this errs as small does (13; base alone 26).
_SURE = np.log(0.8)


class LanguageScores:
    """Of one excerpt, after `encode_all`. `mask` is 0 for allowed languages, else minus infinity.

    The `identifiers` know the same languages. The first that is sure of the whole is the `identifier`.
    """

    def __init__(self, identifiers: Sequence[LanguageIdentifier], excerpt: Excerpt, mask: Floats) -> None:
        self.identifiers, self.identifier, self.excerpt, self.mask = (
            identifiers,
            identifiers[0],
            excerpt,
            mask,
        )
        self._evidence: dict[int, Floats] = {}

    @cached_property
    def loudness(self) -> Floats:
        return loudness_of(self.excerpt.window)

    @cached_property
    def phrases(self) -> list[Span]:
        return phrases_of(self.loudness, self.excerpt.is_speech)

    @cached_property
    def chunks(self) -> list[Span]:
        """Longer and more even, for a sample, or the warning of a foreign language."""
        return chunks_of(self.loudness, _CHUNK_FRAMES)

    @property
    def usual_spans(self) -> list[Span]:
        is_fixed = np.isfinite(self.mask).sum() == 1
        return [(0, len(self.excerpt.is_speech)), *(self.chunks if is_fixed else self.phrases)]

    @cached_property
    def weights(self) -> Floats:
        """A phrase with little speech says little."""
        frames = np.array([self.excerpt.is_speech[slice(*span)].sum() for span in self.phrases])
        return (frames / _TELLING_FRAMES).clip(1e-3, 1)

    @cached_property
    def whole(self) -> Floats:
        return self.within([(0, len(self.excerpt.is_speech))], self.mask)[0]

    def evidence(self, main: int) -> Floats:
        """(phrases, languages). More is asked only while some phrase may not be in `main`."""
        if main not in self._evidence:
            rows = self.within(self.phrases, self.mask)
            if self._doubts(main, rows):
                others = [self._opinion(each) for each in self.identifiers if each is not self.identifier]
                rows = log_softmax(np.mean([rows, *others], axis=0), axis=1)
            if self.phrases[1:] and self._doubts(main, rows):
                # In the window's encoding, the rest of it colours a phrase.
                unclear = {i: self.alone(self.phrases[i]) for i in np.flatnonzero(rows.max(axis=1) < CLEAR)}
                encode_all(list(unclear.values()))
                for index, own in unclear.items():
                    rows[index] = log_softmax((1 - _ALONE_SHARE) * rows[index] + _ALONE_SHARE * own.whole)
            self._evidence[main] = rows
        return self._evidence[main]

    def part(self, start: int, end: int, identifiers: slice = slice(None)) -> "LanguageScores":
        excerpt = cut_out(self.excerpt.window, start, end)
        return LanguageScores(self.identifiers[identifiers], excerpt, self.mask)

    def alone(self, phrase: Span) -> "LanguageScores":
        """Without its pauses, for the best identifier."""
        start, end = phrase
        spoken = (start + np.flatnonzero(self.excerpt.is_speech[start:end])).tolist() or [start, end]
        return self.part(
            max(start, spoken[0] - _PAD_FRAMES), min(end, spoken[-1] + 1 + _PAD_FRAMES), slice(-1, None)
        )

    def sample(self) -> "LanguageScores":
        """The chunk with the most speech, for the cheapest identifier; or all of a short excerpt."""
        if len(self.chunks) < 2:
            return self
        start, end = max(self.chunks, key=lambda span: self.excerpt.is_speech[slice(*span)].sum())
        return self.part(start, end, slice(1))

    def within(self, spans: Sequence[Span], mask: Floats | float = 0.0) -> Floats:
        return log_softmax(self.identifier.language_scores(self.excerpt, _seconds(spans)) + mask, axis=1)

    def _doubts(self, language: int, evidence: Floats) -> bool:
        """That the window's language drops in a phrase is often all that another one shows."""
        return bool((-np.expm1(evidence[:, language]) * self.weights).max() > _SUSPICION)

    def _opinion(self, identifier: LanguageIdentifier) -> Floats:
        (self.excerpt,) = encode(identifier.encoder, [self.excerpt])
        return identifier.language_scores(self.excerpt, _seconds(self.phrases)) + self.mask


def _seconds(spans: Sequence[Span]) -> list[tuple[float, float]]:
    return [(start / FRAME_RATE, end / FRAME_RATE) for start, end in spans]


def encode_all(several: Sequence[LanguageScores]) -> None:
    """In one batch for each identifier. Where that is unsure, the next one takes over."""
    waiting = list(dict.fromkeys(several))
    while waiting:
        identifier = waiting[0].identifier
        batch = [each for each in waiting if each.identifier is identifier]
        for scores, excerpt in zip(
            batch, encode(identifier.encoder, [e.excerpt for e in batch]), strict=True
        ):
            scores.excerpt = excerpt
        fresh = (each for each in batch if "whole" not in vars(each))
        identifier.expect((each.excerpt, _seconds(each.usual_spans)) for each in fresh)
        for scores in batch:
            later = scores.identifiers[scores.identifiers.index(identifier) + 1 :]
            if later and scores.whole.max() < _SURE:
                scores.identifier = later[0]
                del scores.whole
            else:
                waiting.remove(scores)


def loudness_of(window: Window) -> Floats:
    """For each frame, the log10 of the power around it, and less where the detector found no speech."""
    power = uniform_filter1d(window.mel_power().sum(axis=1, dtype=float), 25)
    return np.log10(np.maximum(power, 1e-5 * power.max() + 1e-20)) - uniform_filter1d(
        1.0 - window.is_speech, 25
    )


def phrases_of(loudness: Floats, is_speech: Mask) -> list[Span]:
    """Cut at every pause, the deepest first, and where speech runs on, at its quietest."""
    said, smooth = np.r_[0, np.cumsum(is_speech)], uniform_filter1d(loudness, _SMOOTHING_FRAMES)
    is_pause = ~maximum_filter1d(is_speech, _PAUSE_FRAMES)

    def split(start: int, end: int) -> list[Span]:
        may_cut = np.minimum(said[start:end] - said[start], said[end] - said[start:end]) >= _FEWEST_FRAMES
        if said[end] - said[start] <= _MOST_FRAMES:
            may_cut &= is_pause[start:end]
        if not may_cut.any():
            return [(start, end)]
        cut = start + int(np.where(may_cut, smooth[start:end], np.inf).argmin())
        return split(start, cut) + split(cut, end)

    return split(0, len(is_speech))


def chunks_of(loudness: Floats, frames: int) -> list[Span]:
    """Of about `frames` each, cut where it is quietest."""
    cuts, least = [0], 2 * frames // 3
    while (end := min(cuts[-1] + 2 * least, len(loudness) - least)) > (start := cuts[-1] + least):
        cuts.append(start + int(loudness[start:end].argmin()))
    return list(pairwise([*cuts, len(loudness)]))


def cut_out(window: Window, start: int, end: int) -> Excerpt:
    """Some frames as a window of their own."""
    first, last = start * HOP, len(window.samples) if end >= len(window.is_speech) else end * HOP
    start_s, end_s = first / SAMPLE_RATE, last / SAMPLE_RATE
    later = (
        Region(each.offset - first, each.source_offset)
        for each in window.regions
        if first < each.offset < last
    )
    part = replace(
        window,
        samples=window.samples[first:last],
        regions=(Region(0, round(window.stream_time(window.source_time(start_s)) * SAMPLE_RATE)), *later),
        speech=tuple(
            (max(from_s, start_s) - start_s, min(to_s, end_s) - start_s)
            for from_s, to_s in window.speech
            if from_s < end_s and to_s > start_s
        ),
    )
    return Excerpt(part)
