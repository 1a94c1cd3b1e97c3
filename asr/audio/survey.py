"""Listens through a track's channels, to choose their handling. Lengths here are in the detector's frames.

A channel has speech of its own where the loudest other one lacks it. If two have, they are kept apart.
If only one has, nothing is lost by leaving out another that would drown it.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

from asr.audio.handling import Handling
from asr.audio.likeness import SAME, Sound, advantage, aligned, analyse, likeness, polarity
from asr.records import SAMPLE_RATE, Seconds
from asr.segmentation.bleed import without_bleed
from asr.segmentation.cutting import stretches
from asr.segmentation.detector import SpeechDetector, as_frames
from asr.segmentation.policy import to_frames
from asr.segmentation.silero import FRAME

_SHORTEST = to_frames(6.0)
_COPY_RESIDUE = 10 ** (-25 / 10)
_CERTAIN, _WORD = 0.8, to_frames(0.2)
_UNLIKE = 0.15
_OWN_ADVANTAGE = 10 ** (12 / 10)
_EVEN, _SHARED_REACH = 10 ** (6 / 10), to_frames(1.2)
# Chance adds up over hours, so the evidence must lie in one stretch, or be a fair share of the speech.
_ENOUGH, _ENOUGH_SHARE = to_frames(1.0), 0.1
_HARMFUL_LEVEL, _HARMFUL_FLOOR = 10 ** (-20 / 10), 10 ** (10 / 10)
_CLEAR_POLARITY, _FLIP_EVIDENCE = 0.7, to_frames(0.6)


class _Evidence:
    """Frames that speak for a finding, among those that could have."""

    def __init__(self) -> None:
        self._total = self._most = 0

    def add(self, frames: int) -> None:
        self._total, self._most = self._total + frames, max(self._most, frames)

    def suffices(self, among: int) -> bool:
        return self._most >= _ENOUGH or self._total >= max(_WORD, _ENOUGH_SHARE * among)


class _PolarityTracker:
    """Page's cumulative sum, of the frames that contradict the polarity so far."""

    def __init__(self) -> None:
        self.flips: list[Seconds] = []
        self._sign = self._support = self._doubt = self._last_agreed = self._first_doubted = 0

    def add(self, polarities: np.ndarray, position: int) -> None:
        for frame in np.flatnonzero(np.abs(polarities) > _CLEAR_POLARITY).tolist():
            sign = 1 if polarities[frame] > 0 else -1
            if sign == self._sign:
                self._support, self._doubt = self._support + 1, max(self._doubt - 1, 0)
                self._last_agreed = self._last_agreed if self._doubt else position + frame
                continue
            self._first_doubted = self._first_doubted if self._doubt else position + frame
            self._doubt += 1
            if self._doubt >= _FLIP_EVIDENCE:
                if self._support:
                    self.flips.append((self._last_agreed + self._first_doubted + 1) / 2 * FRAME / SAMPLE_RATE)
                self._sign, self._support, self._doubt, self._last_agreed = sign, 1, 0, position + frame


class _Survey:
    def __init__(self, channels: int) -> None:
        self._detectors = [SpeechDetector() for _ in range(channels)]
        self._trackers = {channel: _PolarityTracker() for channel in range(1, channels)}
        self._position, self._last = 0, np.zeros((channels, 0), np.float32)
        self._spoken: Counter[int] = Counter()
        # By a channel with speech, and another.
        self._own: defaultdict[tuple[int, int], _Evidence] = defaultdict(_Evidence)
        self._drowned: defaultdict[tuple[int, int], _Evidence] = defaultdict(_Evidence)

    def add(self, stretch: np.ndarray) -> None:
        # A short last stretch says too little alone.
        repeated = min(max(_SHORTEST - stretch.shape[1] // FRAME, 0), self._position)
        if repeated:
            stretch = np.hstack([self._last[:, -repeated * FRAME :], stretch])
        self._last, sounds = stretch, [analyse(samples) for samples in stretch]
        for channel, tracker in self._trackers.items():
            tracker.add(polarity(sounds[0], sounds[channel])[repeated:], self._position)
        self._position += len(sounds[0].power) - repeated
        if _are_copies(sounds):
            self._spoken.update(dict.fromkeys(range(len(stretch)), len(sounds[0].power)))
            return
        if any(_is_crosstalk(sounds[0], aligned(sounds[0], other)) for other in sounds[1:]):
            (stretch,) = without_bleed([stretch])
            sounds = [analyse(samples) for samples in stretch]
        frames = np.array([as_frames(samples) for samples in stretch])
        powers = frames.var(axis=2)
        speech = [
            binary_opening(detector.probabilities(own) >= _CERTAIN, np.ones(_WORD))
            for detector, own in zip(self._detectors, frames, strict=True)
        ]
        self._spoken.update(dict(enumerate(int(own.sum()) for own in speech)))
        lead = int(np.argmax((powers * speech).sum(axis=1)))
        for other in set(range(len(stretch))) - {lead}:
            for pair in ((lead, other), (other, lead)):
                if speech[pair[0]].any():
                    self._compare(pair, sounds, powers, speech)

    def _compare(
        self, pair: tuple[int, int], sounds: list[Sound], powers: np.ndarray, speech: list[np.ndarray]
    ) -> None:
        channel, other = pair
        sound, beside = sounds[channel], aligned(sounds[channel], sounds[other])
        ratios, is_unlike = advantage(sound, beside, _WORD), likeness(sound, beside) < _UNLIKE
        # Loud music may hide for a moment that both have the speech.
        is_shared = (likeness(sound, beside, 3 * _WORD) > SAME) & (ratios < _EVEN) & (ratios > 1 / _EVEN)
        is_shared = binary_opening(is_shared & speech[channel] & speech[other], np.ones(_WORD))
        is_own = speech[channel] & (is_unlike | (ratios > _OWN_ADVANTAGE))
        is_own &= ~binary_dilation(is_shared, iterations=_SHARED_REACH)
        self._own[pair].add(int(binary_opening(is_own, np.ones(_WORD)).sum()))
        if (is_alone := speech[channel] & ~speech[other]).any():
            level, floor = powers[channel, is_alone].mean(), np.quantile(powers[channel], 0.1)
            # It may hold the same speech, under a noise that the first does not have.
            is_buried = np.quantile(powers[other, is_alone], 0.1) > max(level, _HARMFUL_FLOOR * floor)
            is_added, is_loud = is_unlike | is_buried, powers[other] > _HARMFUL_LEVEL * level
            self._drowned[pair].add(int(binary_opening(is_alone & is_added & is_loud, np.ones(_WORD)).sum()))

    @property
    def is_apart(self) -> bool:
        pairs = self._found(self._own)
        return any((other, channel) in pairs for channel, other in pairs)

    def handling(self, speed: float) -> Handling:
        if self.is_apart:
            return Handling(is_apart=True)
        drowned = self._found(self._drowned)
        needed = {channel for channel, _ in drowned | self._found(self._own)}
        dropped = tuple(sorted({other for _, other in drowned} - needed))
        flips = [
            (channel, time_s * speed)
            for channel, tracker in self._trackers.items()
            for time_s in tracker.flips
            if not {0, channel} & set(dropped)
        ]
        return Handling(dropped=dropped, flips=tuple(flips))

    def _found(self, evidence: dict[tuple[int, int], _Evidence]) -> set[tuple[int, int]]:
        return {pair for pair, each in evidence.items() if each.suffices(self._spoken[pair[0]])}


def survey(blocks: Iterable[np.ndarray], speed: float) -> Handling:
    """From 16 kHz blocks (channels, n), played at `speed`. It stops as soon as they are to be kept apart."""
    found = None
    for stretch in stretches(blocks):
        found = found or _Survey(len(stretch))
        found.add(stretch)
        if found.is_apart:
            break
    return found.handling(speed) if found else Handling()


def _is_crosstalk(sound: Sound, other: Sound) -> bool:
    """Two voices with each other's bleed are half alike, and most alike where one is far louder."""
    if not _UNLIKE / 2 < np.median(likeness(sound, other)) < SAME:
        return False
    alike = likeness(sound, other, _WORD)
    ratios = advantage(sound, other, _WORD)[alike >= np.quantile(alike, 0.9)]
    return bool(np.mean((ratios > _OWN_ADVANTAGE) | (ratios < 1 / _OWN_ADVANTAGE)) > 0.5)


def _are_copies(sounds: list[Sound]) -> bool:
    """Most stereo in archives is mono twice, which this tells without the speech detector."""
    first, *others = (sound.spectra for sound in sounds)
    return all(
        abs(np.vdot(first, other)) ** 2
        > (1 - _COPY_RESIDUE) * abs(np.vdot(first, first) * np.vdot(other, other))
        for other in others
    )
