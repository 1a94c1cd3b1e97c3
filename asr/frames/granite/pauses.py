"""Granite hears English without the inside of its silent pauses. That saves time, and it drops fewer words
than beside long ones. Sure blanks then take their place, so that times stay the window's.

Japanese and French get more errors by it, so other languages are heard whole.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from asr.features.mel import HOP, RATE
from asr.frames.engines import Clip, FrameEngine
from asr.frames.posteriors import Posteriors
from asr.frames.recogniser import FrameEncoder
from asr.frames.search.spelling import TokenRoles
from asr.recogniser.excerpt import Excerpt
from asr.support.arrays import Float32, Mask
from asr.support.masks import true_runs

# A frame is silent so far under the window's loud ones, unless the detector found speech in it.
_SILENT_DB, _LOUD_PERCENTILE = -28.0, 90
# The detector misses much of a voice that stays so soft for so many frames, so all within reach is heard.
_SOFT_DB, _SOFT_FRAMES, _SOFT_REACH = -18.0, 7, 60
_HUM_BINS = 3
_MARGIN = 1  # silent frames that are heard on either side of a sound
_REPLY, _REPLY_MARGIN = 12, 2  # A sound as short as a word or two gets more, or it may be dropped.
_OPENING = 5  # frames that always are, as a first word that comes at once may be dropped
_IMPOSSIBLE = -30.0


class PauseCutter(FrameEncoder):
    def __init__(self, engine: FrameEngine, checkpoint: str, stages: Counter[str], roles: TokenRoles) -> None:
        super().__init__(engine, checkpoint, stages)
        self._blank, self._opens_word = roles.blank, roles.opens_word & roles.is_spoken
        self._size = round(engine.frame_s * RATE)

    def _states(self, excerpts: Sequence[Excerpt], clips: Sequence[Clip]) -> list[Posteriors]:
        masks = [
            heard_frames(excerpt, len(clip.samples) // self._size, self._size)
            for excerpt, clip in zip(excerpts, clips, strict=True)
        ]
        shortened = [
            clip._replace(samples=heard_samples(clip.samples, is_heard, self._size))
            for clip, is_heard in zip(clips, masks, strict=True)
        ]
        found = super()._states(excerpts, shortened)
        return [self._restored(*each) for each in zip(found, masks, strict=True)]

    def _restored(self, heard: Posteriors, is_heard: Mask) -> Posteriors:
        places, best = np.cumsum(is_heard, dtype=np.intp)[~is_heard], np.r_[heard.tokens[:, 0], self._blank]
        # A word's first token may come a frame early, and a blank within a token would double it.
        places -= (places > 0) & self._opens_word[best[places - 1]]
        is_held = (best[1:] == best[:-1]) & (best[1:] != self._blank)
        run_starts = np.maximum.accumulate(np.arange(len(best)) * np.r_[False, ~is_held])
        third = None if heard.third is None else spread(heard.third, is_heard)
        return _with_blanks(heard, run_starts[places], self._blank)._replace(third=third)


def heard_samples(samples: Float32, is_heard: Mask, size: int) -> Float32:
    frames, rest = np.split(samples, [len(is_heard) * size])
    return np.r_[frames[is_heard.repeat(size)], rest]


def spread(states: Float32, is_heard: Mask) -> Float32:
    """Those of the heard frames over all. A pause repeats the last before it."""
    return states if is_heard.all() else states[np.cumsum(is_heard) - 1]


def heard_frames(excerpt: Excerpt, count: int, size: int) -> Mask:
    """For `count` frames of `size` samples, at the speed of the excerpt's view."""
    power = excerpt.window.mel_power()[excerpt.frames, _HUM_BINS:].sum(axis=1)
    starts = (np.arange(count) * size / HOP * excerpt.views[0].speed).astype(int)
    if excerpt.language != "en" or not count or starts[-1] >= len(power):
        return np.ones(count, bool)
    levels = 10 * np.log10(np.add.reduceat(power, starts) / np.diff(starts, append=len(power)) + 1e-20)
    levels -= np.percentile(levels, _LOUD_PERCENTILE)
    is_speech = np.logical_or.reduceat(excerpt.is_speech, starts)
    is_soft = minimum_filter1d(is_speech & (levels < _SOFT_DB), _SOFT_FRAMES)
    sounds = (levels > _SILENT_DB) | is_speech | maximum_filter1d(is_soft, 2 * _SOFT_REACH + 1)
    is_near = maximum_filter1d(sounds, 2 * _MARGIN + 1)
    for first, end in true_runs(is_near):
        if end - first <= _REPLY:
            is_near[max(first - _REPLY_MARGIN, 0) : end + _REPLY_MARGIN] = True
    return is_near | (np.arange(count) < _OPENING)


def _with_blanks(heard: Posteriors, places: NDArray[np.intp], blank: int) -> Posteriors:
    """With a sure blank before each of some rows."""
    width = heard.tokens.shape[1]
    tokens = [blank, *(token for token in range(width) if token != blank)][:width]
    return Posteriors(
        np.insert(heard.tokens, places, tokens, axis=0),
        np.insert(heard.scores, places, [0.0] + [_IMPOSSIBLE] * (width - 1), axis=0),
        np.insert(heard.entropies, places, 0.0),
        heard.middle and _with_blanks(heard.middle, places, blank),
    )
