"""Counts how often a sound is repeated, which Whisper's decoder cannot: it loses its place in a run.

The encoder's states for one repeat of the sound are a matched filter for the other repeats.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from asr.support.arrays import Float32, Mask

# Lengths are in encoder positions of 20 ms.
TREND = 31  # what changes more slowly than this tells the place in the window, not the sound
_HALF_PATCH = 7
_SHORTEST_REPEAT = 9
_MATCH = 0.6  # of the similarity of the best repeats
_WEAK_MATCH = 0.3  # enough where the rhythm calls for a repeat
_LEAST_SIMILARITY = 0.3
_BREAK = 1.6  # so many times the usual sound between two repeats holds something else

Positions = NDArray[np.int64]


def find_repeats(states: Float32, levels: Float32, audible: Mask, seeds: range, bounds: range) -> Positions:
    """The middles of the consecutive repeats of a sound that is heard somewhere in `seeds`.

    `states` is (positions, width), and the amplitudes in `levels` and `audible` have an entry a position.
    All repeats lie within `bounds`. There are none unless the sound is repeated.
    """
    patches = _patches(states)[bounds.start : bounds.stop]
    levels, audible = levels[bounds.start : bounds.stop], audible[bounds.start : bounds.stop]
    centres = [c - bounds.start for c in seeds[::2] if c in bounds and audible[c - bounds.start]]
    if not centres:
        return np.zeros(0, np.int64)
    found = []
    for centre, similarity in zip(centres, patches[centres] @ patches.T, strict=True):
        repeats = _chain(similarity, audible, centre)
        found.append((float(np.sort(similarity[repeats])[-4:-1].sum()), centre, repeats))
    _, centre, repeats = max(found, key=lambda each: each[0])
    for _ in range(2):
        if len(repeats) > 1:
            repeats = (repeats + _offset_to_middles(repeats, levels)).clip(0, len(patches) - 1)
            centre = int(repeats[np.abs(repeats - centre).argmin()])
            repeats = _chain(patches @ patches[repeats].mean(axis=0), audible, centre)
    return repeats + bounds.start


def _offset_to_middles(repeats: Positions, levels: Float32) -> int:
    """From the repeats to where they are loudest. A match across two words would miss one at a run's end."""
    period = int(np.median(np.diff(repeats)))
    lags = np.arange(period) - period // 2
    shape = np.pad(levels, period)[repeats[:, None] + lags + period].mean(axis=0)
    return round(float(np.angle(shape @ np.exp(2j * np.pi * lags / period))) * period / (2 * np.pi))


def _patches(states: Float32) -> Float32:
    """For each position, a unit vector that describes the 0.3 s around it."""
    sounds = _unit(uniform_filter1d(_without_trend(states), 3, axis=0))
    padded = np.pad(sounds, ((_HALF_PATCH, _HALF_PATCH), (0, 0)))
    return _unit(np.hstack([padded[lag : lag + len(sounds)] for lag in range(0, 2 * _HALF_PATCH + 1, 2)]))


def sound_vectors(states: Float32) -> Float32:
    """For each position, a unit vector that is alike wherever the same sound is made."""
    return _unit(_without_trend(states))


def _without_trend(states: Float32) -> Float32:
    directions = _unit(states.astype(np.float32))
    return directions - uniform_filter1d(directions, TREND, axis=0)


def _unit(rows: Float32) -> Float32:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(1e-9))


def _chain(similarity: Float32, audible: Mask, centre: int) -> Positions:
    """The peaks around `centre` that match well and have no other speech between them."""
    from scipy.signal import find_peaks  # takes half a second, and few jobs hold a run

    peaks = find_peaks(similarity, distance=_SHORTEST_REPEAT)[0]
    if len(peaks) < 2:
        return peaks[:0]
    others = np.sort(similarity[np.delete(peaks, np.abs(peaks - centre).argmin())])[-2:]
    if others[-1] < _LEAST_SIMILARITY:
        return peaks[:0]
    heights, sound_before = similarity[peaks] / others.mean(), np.cumsum(audible)
    repeats, weak = peaks[heights > _MATCH], peaks[(heights > _WEAK_MATCH) & (heights <= _MATCH)]
    if len(repeats) < 2:
        return peaks[:0]
    usual = np.median(np.diff(sound_before[repeats]))
    for peak in weak[np.argsort(-similarity[weak])]:
        is_inside = repeats[0] < peak < repeats[-1]
        if is_inside and np.abs(sound_before[repeats] - sound_before[peak]).min() > usual / _BREAK:
            repeats = np.sort(np.r_[repeats, peak])
    chains = np.split(repeats, np.flatnonzero(np.diff(sound_before[repeats]) > _BREAK * usual + 1) + 1)
    return min(chains, key=lambda chain: np.abs(chain - centre).min())
