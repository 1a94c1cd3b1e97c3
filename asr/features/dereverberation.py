"""Takes a room's late echo out of a recording, by weighted prediction error (Nakatani et al., 2010).

In each band, what earlier frames predict of a frame is echo. Quiet frames show it best, so they weigh most.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from asr.features.stft import Spectra, istft, stft
from asr.support.arrays import Float32

_HOP, _TAPS, _ROUNDS = 512, 20, 3  # The taps reach back 0.64 s.
# A band's own power is too rough a weight: with its neighbours', twice as many errors go.
_NEIGHBOURS, _LEAST_POWER, _RIDGE = 17, 0.02, 1e-4
_FEWEST_FRAMES = 5 * _TAPS  # With fewer, the filters would predict the speech itself.
_BANDS_AT_ONCE = 32  # so that their past stays in the cache
# A few bands tell whether the rest is worth its time. Dry speech loses 0.2 dB, and speech in a hall 1.2.
_PROBED, _LEAST_LOSS_DB = slice(16, 48), 0.5


def dereverberated(samples: Float32) -> Float32:
    """Of the same length and timing. Dry speech stays as it is, and so does a clip of under three seconds."""
    if len(samples) < _FEWEST_FRAMES * _HOP or not (level := samples.std()):
        return samples
    wet = np.ascontiguousarray(stft(samples / level, 2 * _HOP, _HOP).T)  # (bands, frames)
    if np.linalg.norm(wet[_PROBED]) <= 10 ** (_LEAST_LOSS_DB / 20) * np.linalg.norm(_dried(wet[_PROBED])):
        return samples
    return level * istft(_dried(wet).T, _HOP, len(samples), tapers=False)  # A taper leaves 0.2 dB more echo.


def _dried(wet: Spectra) -> Spectra:
    dry = wet
    for _ in range(_ROUNDS):
        power = uniform_filter1d(np.abs(dry) ** 2, _NEIGHBOURS, axis=0)
        weights = 1 / np.maximum(power, _LEAST_POWER * power.mean(axis=1, keepdims=True) + 1e-9)
        parts = (slice(first, first + _BANDS_AT_ONCE) for first in range(0, len(wet), _BANDS_AT_ONCE))
        dry = wet - np.concatenate([_echo(wet[bands], weights[bands]) for bands in parts])
    return dry


def _echo(wet: Spectra, weights: Float32) -> Spectra:
    past = sliding_window_view(np.pad(wet[:, :-1], ((0, 0), (_TAPS, 0))), _TAPS, axis=1).copy()
    weighted = (past.conj() * weights[..., None]).transpose(0, 2, 1)
    moments = weighted @ past
    ridge = _RIDGE * np.trace(moments, axis1=1, axis2=2).real / _TAPS + 1e-12
    moments += ridge[:, None, None] * np.eye(_TAPS, dtype=np.float32)
    return (past @ np.linalg.solve(moments, weighted @ wet[..., None]))[..., 0]
