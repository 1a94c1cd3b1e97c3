"""Word edges from the rough spans that attention gives, moved to the pauses and sound changes near them."""

import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from asr.features.mel import FRAME_S
from asr.language.text import word_key
from asr.support.arrays import Float32, Float64, Mask
from asr.support.masks import true_runs

# Lengths are in frames of 10 ms.
_PEAK_FRAMES = 150
_RANGE_DB = 36.0  # below the loudest sound nearby
_ABOVE_NOISE_DB = 4.0
_LEAST_RANGE_DB = 12.0
_SHORTEST_PAUSE = 8
_CLOSURE = 16  # a shorter silence may be part of a word
_CLOSURE_REACH = 6
_PAUSE_REACH = 35
_LATE_COST = 3.0  # of a frame of sound between a pause and a later boundary; before an earlier one it is 1
_SILENCE_COST = 0.25  # of any frame between them
_INNER_PAUSE = 20
_PUNCTUATED_END = 12  # how far a word runs into the span of its punctuation mark
_SHORTEST_WORD = 3
_CROWD = 3  # so many words in a row without audio of their own were not said
_USUAL_LONGEST = 50
_LEAST_FRAMES_A_LETTER = 2
_FRAMES_A_LETTER = 10
_FRAMES_A_FIGURE = 70  # "$1250" is seven words

REACH = 16
_SOUND_CLASSES = ("aeiou", "pbtdkgcq", "szxj", "fvh", "mn", "lrwy")
_DIGRAPHS = {"th": "f", "ph": "f", "sh": "s", "ch": "s", "ce": "s", "ge": "j", "ng": "n", "gh": "o"}
CUE_WEIGHTS = np.array(
    [
        [-0.2, -0.7, -0.3, 0.0, -0.4, -0.1, -1.1],
        [0.8, 0.0, -1.0, -0.4, 0.3, 0.3, -0.1],
        [-0.3, 0.3, 1.2, 0.6, -0.6, -0.2, -0.2],
        [-0.5, 0.1, 1.5, -1.0, 0.1, 0.1, 0.2],
        [0.0, -0.2, 0.6, -0.5, -0.3, -0.4, -0.1],
        [0.1, -0.2, -0.9, 1.3, -0.3, -0.2, -0.1],
        [0.0, -0.1, -1.4, 0.0, 0.6, 0.4, 0.0],
        [0.4, 0.5, 1.5, 0.4, 0.0, 0.0, 0.0],
        [-0.3, -0.3, -0.8, 0.0, 0.1, 0.1, 0.1],
        [0.0, 0.3, -1.7, 1.3, 0.5, 0.0, 0.0],
        [-0.2, 0.1, 0.0, 0.2, -0.2, -0.1, -0.2],
        [0.1, -0.6, 0.8, -1.1, 0.0, -0.1, 0.0],
        [0.0, 0.0, 0.2, -0.8, -0.5, 0.1, 0.0],
    ]
)
"""The weights of `boundary_terms`: for any boundary, each class of sound before it, and each after it.

`python -m recipes word-edges` fits them.
"""


def audible_frames(power: Float32) -> Mask:
    """Which frames of mel powers stand out from the noise, and are not far under the sounds around them."""
    audible = np.zeros(len(power), bool)
    levels = 10 * np.log10(uniform_filter1d(_bands(power), 3, axis=0).clip(min=0) + 1e-10)
    peak = maximum_filter1d(levels.max(axis=1), _PEAK_FRAMES)
    for level, noise in zip(levels.T, np.percentile(levels, 8, axis=0), strict=True):
        audible |= level > np.clip(noise + _ABOVE_NOISE_DB, peak - _RANGE_DB, peak - _LEAST_RANGE_DB)
    return audible


def refine_spans(words: Sequence[str], spans_s: Float64, power: Float32, is_speech: Mask) -> Float64:
    """(words, 2) starts and ends in seconds, from rough ones in which pauses still belong to some word."""
    spans = np.round(spans_s / FRAME_S).astype(int).clip(0, len(power))
    near_speech = maximum_filter1d(is_speech, 2 * _CLOSURE + 1)
    audible = audible_frames(power) & near_speech
    # Boundary i lies before word i. It has an end of the word before and a start of the word after.
    ends, starts = np.r_[0, spans[:, 1]], np.r_[spans[:, 0], len(power)]
    paused = _boundaries_at_pauses(ends, starts, audible)
    cues, keys = boundary_cues(power), [word_key(word) for word in words]
    for boundary in range(len(ends)):
        if boundary in paused:
            ends[boundary], starts[boundary] = paused[boundary]
        elif starts[boundary] - ends[boundary] > _PAUSE_REACH or boundary in (0, len(words)):
            ends[boundary] = min(ends[boundary] + _PUNCTUATED_END, starts[boundary])
        else:
            rough = (ends[boundary] + starts[boundary]) // 2
            ends[boundary] = starts[boundary] = _likeliest_boundary(
                cues, rough, keys[boundary - 1], keys[boundary]
            )
    starts, ends = starts[:-1], ends[1:]
    # A word's span also takes in the fillers before it that Whisper leaves out, and the pauses after those.
    pauses = [(first, end) for first, end in true_runs(~audible).tolist() if end - first >= _INNER_PAUSE]
    for word, key in enumerate(keys):
        if not any(map(str.isdigit, key)):
            room = ends[word] - _SHORTEST_WORD - _LEAST_FRAMES_A_LETTER * len(key)
            starts[word] = max([starts[word], *(end for _, end in pauses if end <= room)])
        starts[word] = max(starts[word], ends[word] - _longest_frames(key))
    return np.stack([starts, ends], axis=1) * FRAME_S


def without_audio(spans_s: Float64) -> Mask:
    """The words in a crowd that the alignment found no room for. A lone one has only lost to a neighbour."""
    squeezed = np.diff(spans_s)[:, 0] < _SHORTEST_WORD * FRAME_S
    crowded = np.zeros(len(spans_s), bool)
    for first, end in true_runs(squeezed).tolist():
        crowded[first:end] = end - first >= _CROWD
    return crowded


def spread_spans(spans_s: Float64, duration_s: float) -> Float64:
    """The same spans in order, apart, inside the audio, and each with some duration."""
    least = min(_SHORTEST_WORD * FRAME_S, duration_s / max(len(spans_s), 1))
    taken = least * ((np.arange(spans_s.size) + 1) // 2)
    free = spans_s.ravel() - taken
    # The mean of pushing later and pushing earlier shares the room between both neighbours.
    free = (np.maximum.accumulate(free) + np.minimum.accumulate(free[::-1])[::-1]) / 2
    return (free.clip(0, max(duration_s - least * len(spans_s), 0)) + taken).reshape(-1, 2)


def boundary_cues(power: Float32) -> Float64:
    """(frames, 6): the level of the low and the high band, how each changes, and two sizes of change."""
    bands = _bands(power)
    logs = np.log(bands + 1e-4 * maximum_filter1d(bands.max(axis=1), _PEAK_FRAMES)[:, None] + 1e-10)
    smooth = np.pad(uniform_filter1d(logs, 3, axis=0), ((2, 1), (0, 0)), mode="edge")
    change = np.tanh((smooth[3:] - smooth[:-3]) / 2)
    return np.c_[logs[:, ::2] / 2, change[:, ::2], np.abs(change).mean(axis=1), np.abs(change[:, 1])]


def boundary_terms(cues: Float64, rough: int) -> tuple[NDArray[np.int64], Float64]:
    """The frames at which a boundary may lie, and for each its cues and its distance from the rough place."""
    frames = np.arange(max(rough - REACH, 0), min(rough + REACH + 1, len(cues)))
    return frames, np.c_[cues[frames], np.abs(frames - rough) / 5]


def boundary_classes(before: str, after: str) -> list[int]:
    """The rows of `CUE_WEIGHTS` that apply. Spelling stands in for sound; other scripts get the first."""
    before, after = (unicodedata.normalize("NFD", word) for word in (before, after))
    if len(before) > 3 and before.endswith("e") and before[-2:] not in _DIGRAPHS:
        before = before[:-1]
    letters = _DIGRAPHS.get(before[-2:], before[-1:]), _DIGRAPHS.get(after[:2], after[:1])
    return [0] + [
        1 + side * len(_SOUND_CLASSES) + number
        for side, letter in enumerate(letters)
        for number, members in enumerate(_SOUND_CLASSES)
        if letter and letter in members
    ]


def _likeliest_boundary(cues: Float64, rough: int, before: str, after: str) -> int:
    """The median of a log-linear model's posterior."""
    frames, terms = boundary_terms(cues, rough)
    scores = terms @ CUE_WEIGHTS[boundary_classes(before, after)].sum(axis=0)
    mass = np.cumsum(np.exp(scores - scores.max()))
    return int(frames[np.searchsorted(mass, mass[-1] / 2)])


def _boundaries_at_pauses(
    ends: NDArray[np.int64], starts: NDArray[np.int64], audible: Mask
) -> dict[int, tuple[int, int]]:
    """Give each pause to the boundary that has the least sound between it and the pause."""
    sound_before, paused = np.r_[0, np.cumsum(audible)], dict[int, tuple[int, int]]()
    for first, end in true_runs(~audible).tolist():
        is_outer = first == 0 or end == len(audible)
        if end - first < _SHORTEST_PAUSE and not is_outer:
            continue
        place = sound_before[first]
        # Attention leaves a word early far more often than late.
        early, late = place - sound_before[starts], _LATE_COST * (sound_before[ends] - place)
        distances = np.maximum(np.maximum(early, late), 0)
        apart = np.maximum(np.maximum(ends - end, first - starts), 0)
        boundary = (
            0
            if first == 0
            else len(ends) - 1
            if is_outer
            else int((distances + apart * _SILENCE_COST).argmin())
        )
        if distances[boundary] > (_PAUSE_REACH if end - first >= _CLOSURE or is_outer else _CLOSURE_REACH):
            continue
        # Of several pauses, as around a breath, each word ends at the one that is nearest to it.
        old_end, old_start = paused.get(boundary, (first, end))
        is_nearer = abs(sound_before[starts[boundary]] - place) <= abs(
            sound_before[starts[boundary]] - sound_before[old_start]
        )
        is_far = place - sound_before[ends[boundary]] > _PAUSE_REACH
        own_end = ends[boundary] + _PUNCTUATED_END if is_far and boundary not in paused else old_end
        paused[boundary] = int(own_end), end if is_nearer else old_start
    return paused


def _bands(power: Float32) -> Float32:
    """Powers under about 1 kHz, up to about 3 kHz, and above, with the usual tilt of speech taken off."""
    edges = (np.array([0.03, 0.33, 0.68]) * power.shape[1]).astype(int)
    return np.add.reduceat(power, edges, axis=1) * np.array([1, 3, 10], np.float32)


def _longest_frames(key: str) -> int:
    figures = sum(character.isdigit() or character in "%$€£" for character in key)
    return _USUAL_LONGEST + _FRAMES_A_LETTER * len(key) + _FRAMES_A_FIGURE * figures
