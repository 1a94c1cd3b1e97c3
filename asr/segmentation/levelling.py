"""Lifts speech that is far quieter than the rest of its window. Lengths here are in frames.

Whisper's features end 80 dB under a window's peak, and it skips such a sentence well before that.
"""

import numpy as np
from scipy.ndimage import find_objects, label, maximum_filter1d, minimum_filter1d

from asr.segmentation.policy import Policy, to_frames

_CERTAIN = 0.8
_LEAST_SPEECH = to_frames(0.4)
_LEAST_SNR = 10 ** (15 / 10)
_TARGET = 10 ** (-6 / 10)  # of the loud speech
_LEAST_GAIN, _MAX_GAIN = 10 ** (16 / 10), 10 ** (60 / 10)
_REACH = to_frames(1.0)
_BESIDE = to_frames(1.5)
_SYLLABLE_GAP = to_frames(0.4) | 1  # odd, so that it has a middle


def envelope(power: np.ndarray) -> np.ndarray:
    """The level of each frame's phrase: dips between syllables are filled, and its edges stay sharp."""
    return maximum_filter1d(minimum_filter1d(maximum_filter1d(power, _SYLLABLE_GAP), _SYLLABLE_GAP), 3)


def lift_quiet_speech(
    samples: np.ndarray, power: np.ndarray, probability: np.ndarray, policy: Policy
) -> np.ndarray:
    """Samples (frames, n), with a power and a speech probability a frame. Most come back as they are."""
    is_certain = probability >= _CERTAIN
    if not is_certain.any():
        return samples
    level, loud = envelope(power), power[is_certain].max()
    gains = np.ones(len(power))
    for (run,) in find_objects(label(level < loud * 10 ** (-policy.quiet_db / 10))[0]):
        if is_certain[run].sum() < _LEAST_SPEECH:
            continue
        # The detector's probability also stays high for a while after loud speech, in what is only noise.
        floor = np.quantile(power[run], 0.1)
        spoken = is_certain[run] & (power[run] > _LEAST_SNR * floor) & _after_dip(power[run])
        if spoken.sum() < _LEAST_SPEECH:
            continue
        # No louder than the speech beside it, of which it may be only the weak end.
        sides = slice(max(run.start - _BESIDE, 0), run.start), slice(run.stop, run.stop + _BESIDE)
        beside = [power[side].max() for side in sides if is_certain[side].sum() >= _LEAST_SPEECH]
        gain = min([_TARGET * loud, *beside]) / np.quantile(power[run][spoken], 0.95)
        if gain >= _LEAST_GAIN:
            # The fading end of the loud speech before, and the onset of that after, stay as they are.
            inside = np.maximum.accumulate(_after_dip(power[run]))
            inside &= np.maximum.accumulate(_after_dip(power[run][::-1]))[::-1]
            is_near = maximum_filter1d(spoken, 2 * _REACH + 1) & maximum_filter1d(inside, 3)
            ceiling = loud / np.maximum(level[run], loud / _MAX_GAIN)
            gains[run] = np.where(is_near, np.minimum(gain, ceiling), 1.0)
    if gains.max() == 1:
        return samples
    centres = (np.arange(len(gains)) + 0.5) * samples.shape[1]
    smooth = np.interp(np.arange(samples.size), centres, np.sqrt(minimum_filter1d(gains, 3)))
    smooth = smooth.reshape(samples.shape).astype(np.float32)
    # A constant offset must not grow.
    return samples + (smooth - 1) * (samples - samples[gains > 1].mean())


def _after_dip(power: np.ndarray) -> np.ndarray:
    """Whether the power has risen well above an earlier low, which the echo of loud speech never does."""
    return power > 4 * np.minimum.accumulate(power)
