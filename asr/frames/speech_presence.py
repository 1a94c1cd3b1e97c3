"""A soft voice activity detector from a recogniser's own state posteriors, as a gain."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from asr.support.arrays import Float32

# In frames of 10 ms.
_TOKEN_FRAMES = 2  # a token that is sure for this long counts in full
_REACH_FRAMES = 12  # its sound goes on this far to either side
_FADE_FRAMES = 9
_PAUSE_GAIN = 0.1


def presence_gain(posteriors: Float32) -> Float32:
    """(frames, 1), from (frames, states of speech): 1 near speech, and less where no path has any.

    It takes out what a gain network mistook for speech, such as other voices in a pause.
    """
    tokens = (2 * uniform_filter1d(posteriors.sum(axis=1), 2 * _TOKEN_FRAMES)).clip(0, 1)
    presence = uniform_filter1d(maximum_filter1d(tokens, 2 * _REACH_FRAMES + 1), _FADE_FRAMES)
    return np.maximum(presence, _PAUSE_GAIN)[:, None]
