"""Whether two channels carry the same sound, moment by moment.

Waveforms agree only without echoes and codecs, and levels agree by chance. The pattern of a voice's
harmonics survives the first two and is no other voice's, so that is what is compared.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import (
    binary_closing,
    binary_opening,
    find_objects,
    label,
    maximum_filter1d,
    uniform_filter1d,
)

from asr.records import SAMPLE_RATE
from asr.segmentation.policy import to_frames
from asr.segmentation.silero import FRAME

_BINS = slice(8, 220)  # 125 to 3,400 Hz
_TINY = 1e-14
_HARMONIC_BINS = 15
_LONGEST_DELAY = to_frames(1.0)
_PHRASE, _SYLLABLE = to_frames(3.0), to_frames(0.3)
_EVEN = to_frames(2.5)
SAME = 0.45
_BLEED = 10 ** (-10 / 10)  # What is weaker is left to asr.segmentation.bleed.


class Sound(NamedTuple):
    """One channel's stretch, in the speech detector's frames."""

    spectra: np.ndarray
    power: np.ndarray
    pattern: np.ndarray


def analyse(samples: np.ndarray, hop: int = FRAME) -> Sound:
    padded = np.pad(samples - samples.mean(), (hop // 2, hop // 2 + -len(samples) % hop))
    spectra = scipy.fft.rfft(sliding_window_view(padded, 2 * hop)[::hop] * np.hanning(2 * hop).astype("f4"))
    sizes = np.abs(spectra := spectra[:, _BINS])
    # What is steady, such as hum, is no part of the pattern.
    lifted = np.sqrt(np.maximum(sizes - 2 * np.quantile(sizes, 0.3, axis=0), 0))
    pattern = lifted - uniform_filter1d(lifted, _HARMONIC_BINS, axis=1)
    return Sound(spectra, np.einsum("tf,tf->t", sizes, sizes), pattern - pattern.mean(axis=0))


def aligned(sound: Sound, other: Sound) -> Sound:
    """`other`, moved in time to where it is most like `sound`."""
    length = len(sound.power)
    size = scipy.fft.next_fast_len(length + _LONGEST_DELAY, real=True)
    own, others = (scipy.fft.rfft(each.pattern, size, axis=0) for each in (sound, other))
    correlation = scipy.fft.irfft(np.einsum("tf,tf->t", own, others.conj()), size)
    reach = min(_LONGEST_DELAY, length // 4)
    delay = max(range(-reach, reach + 1), key=lambda lag: (correlation[lag], -abs(lag)))
    moved = Sound(*(np.roll(part, delay, axis=0) for part in other))
    unknown = slice(0, delay) if delay >= 0 else slice(delay, None)
    moved.power[unknown] = sound.power[unknown]  # These came round from the other end.
    return moved


def likeness(sound: Sound, other: Sound, frames: int = _PHRASE) -> np.ndarray:
    """Around each frame: about 0 for different sounds, and 1 for copies."""
    shared, own, others = (
        _around(np.einsum("tf,tf->t", first.pattern, second.pattern), frames)
        for first, second in ((sound, other), (sound, sound), (other, other))
    )
    return shared / np.sqrt(np.abs(own * others) + _TINY)


def advantage(sound: Sound, other: Sound, frames: int = 2 * _SYLLABLE) -> np.ndarray:
    """Around each frame, how many times as much power `sound` has."""
    own, others = (maximum_filter1d(each.power, frames) for each in (sound, other))
    return own / (others + _TINY)


def polarity(sound: Sound, other: Sound) -> np.ndarray:
    """For each frame: near 1 or -1 where the waveforms are the same or opposite, whatever the pitch."""
    cross = sound.spectra * other.spectra.conj()
    cross /= np.abs(cross).mean(axis=0) + _TINY
    return cross.real.sum(axis=1) / (np.abs(cross).sum(axis=1) + _TINY)


def silence_copies(stretch: np.ndarray, rate: int) -> bool:
    """Where channels carry the same sound, silence all but one. Says whether there was such a place."""
    found, hop = False, FRAME * rate // SAMPLE_RATE
    sounds = [analyse(samples, hop) for samples in stretch]
    for first, second in combinations(range(len(stretch)), 2):
        sound, other = sounds[first], aligned(sounds[first], sounds[second])
        ratios = advantage(sound, other)
        is_copy = (likeness(sound, other) > SAME) & (likeness(sound, other, _SYLLABLE) > SAME)
        # Where speakers take turns, the levels of a voice and its bleed cross for a moment.
        is_even = np.pad((ratios > _BLEED) & (ratios < 1 / _BLEED), _SYLLABLE, "edge")
        is_copy &= binary_opening(is_even, np.ones(_EVEN))[_SYLLABLE:-_SYLLABLE]
        is_copy = binary_closing(np.pad(is_copy, _SYLLABLE, "edge"), np.ones(2 * _SYLLABLE))
        for (run,) in find_objects(label(is_copy[_SYLLABLE:-_SYLLABLE])[0]):
            weaker = first if other.power[run].sum() > 2 * sound.power[run].sum() else second
            stretch[weaker, run.start * hop : run.stop * hop] = 0
            found = True
    return found


def _around(values: np.ndarray, frames: int) -> np.ndarray:
    return uniform_filter1d(values.astype(float), frames)
