"""What the Wiener filter follows from frame to frame, with the time constants of ETSI ES 202 050.

Arrays have one row a frame. Each track begins at the `start` that it is given.
"""

import numpy as np

from asr.support.arrays import Floats, Mask
from asr.support.kernel_cache import cached_njit

_SPEECH_DB = 2.8  # Above the pauses' level.
_PAUSE_REACH_DB = 3.8  # Louder frames leave that level alone.
_FEWEST_SPEECH_FRAMES = 5  # A shorter burst earns no hangover.
_HANGOVER_FRAMES = 15
_NOISE_STEP = 0.01
_MEMORY = 0.98  # Of the decision-directed estimate of the speech.
_LEAST_RATIO = 0.04  # Of speech to noise in amplitude.
_STRENGTH_IN_SPEECH, _STRENGTH_IN_PAUSES = 0.1, 0.8
_SPEECH_SNR_DB = 3.5  # Above the pauses' SNR.
_PAUSE_SNR_REACH_DB = 10.0


@cached_njit()
def detect_speech(levels_db: Floats, start: float) -> Mask:
    """Frames that stand out from the pauses' level, which falls faster than it rises, and a hangover."""
    is_speech, pause_db, run, hangover = np.zeros(len(levels_db), np.bool_), start, 0, 0
    for t, level_db in enumerate(levels_db):
        excess_db = level_db - pause_db
        if excess_db < _PAUSE_REACH_DB:
            pause_db += (0.03 if excess_db < 0 else 0.01) * excess_db
        run = run + 1 if excess_db > _SPEECH_DB else 0
        is_speech[t] = run > 0 or hangover > 0
        hangover = _HANGOVER_FRAMES if run >= _FEWEST_SPEECH_FRAMES else hangover - 1
    return is_speech


@cached_njit()
def noise_in_pauses(amplitudes: Floats, is_speech: Mask, start: Floats) -> Floats:
    """The first stage's noise amplitudes, which stand still during speech."""
    noise, level = np.empty_like(amplitudes), start.copy()
    for t in range(len(amplitudes)):
        if not is_speech[t]:
            level += _NOISE_STEP * (amplitudes[t] - level)
        noise[t] = level
    return noise


@cached_njit(fastmath=True)
def residual_noise(power: Floats, start: Floats) -> Floats:
    """The second stage's noise power, which falls fast and rises slowly, without a detector."""
    noise, level = np.empty_like(power), start.copy()
    for t in range(len(power)):
        for k in range(len(level)):
            ratio = power[t, k] / level[k]
            level[k] *= 0.9 + 0.1 * ratio / (1 + ratio) * (1 + 1 / (1 + 0.1 * ratio))
            noise[t, k] = level[k]
    return noise


@cached_njit(fastmath=True)
def wiener_gains(amplitudes: Floats, steadied: Floats, noise: Floats) -> Floats:
    """From a decision-directed estimate of the speech and one refinement. All are amplitudes.

    That estimate lags behind onsets, so this is the mean of a run forwards and a run backwards.
    """
    gains = np.zeros_like(amplitudes)
    for frames in (range(len(gains)), range(len(gains) - 1, -1, -1)):
        speech = np.zeros(gains.shape[1])
        for t in frames:
            for k in range(len(speech)):
                guess = _MEMORY * speech[k] + (1 - _MEMORY) * max(steadied[t, k] - noise[t, k], 0.0)
                ratio = max(guess / (guess + noise[t, k]) * steadied[t, k] / noise[t, k], _LEAST_RATIO)
                gain = ratio / (1 + ratio)
                speech[k] = gain * amplitudes[t, k]
                gains[t, k] += gain / 2
    return gains


@cached_njit()
def second_stage_strengths(snrs_db: Floats, start: float) -> Floats:
    """Gain factorisation: the second filter fades in during pauses, and out twice as fast for speech."""
    strengths, pause_db, strength = np.empty_like(snrs_db), start, _STRENGTH_IN_PAUSES
    for t, snr_db in enumerate(snrs_db):
        excess_db = snr_db - pause_db
        if excess_db < _PAUSE_SNR_REACH_DB:
            pause_db += (0.05 if excess_db < 0 else 0.01) * excess_db
        strength += 0.15 if excess_db < _SPEECH_SNR_DB else -0.3
        strengths[t] = strength = min(max(strength, _STRENGTH_IN_SPEECH), _STRENGTH_IN_PAUSES)
    return strengths
