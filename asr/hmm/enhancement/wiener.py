"""A two-stage, mel-warped Wiener filter on the plan of ETSI ES 202 050, the advanced front end.

It works on short-time spectra and is not bit-exact. The standard's waveform processing is left out, and
the recogniser's mean normalisation stands in for its blind equaliser.
"""

import numpy as np
from numba import njit

from asr.support.arrays import Floats

_MEMORY = 0.98  # Of the decision-directed estimate of the speech.
_LEAST_RATIO = 0.079  # Of speech to noise in amplitude: -22 dB.
_SPEECH_RATIO = 2.0  # A frame with this many times the noise's power holds speech.
_HANGOVER_FRAMES = 15
_NOISE_STEP = 0.01
_STRENGTH_IN_SPEECH, _STRENGTH_IN_PAUSES = 0.1, 0.8
_TINY = 1e-20


@njit(cache=True)
def _noise_in_pauses(power: Floats, start: Floats) -> tuple[Floats, Floats]:
    """The first stage's noise power, updated where an energy detector hears no speech, and its verdicts."""
    noise, speaking = np.empty_like(power), np.zeros(len(power))
    level, hangover = start.copy(), 0
    for t in range(len(power)):
        hangover = _HANGOVER_FRAMES if np.mean(power[t] / level) > _SPEECH_RATIO else hangover - 1
        if hangover > 0:
            speaking[t] = 1
        else:
            level += _NOISE_STEP * (power[t] - level)
        noise[t] = level
    return noise, speaking


@njit(cache=True)
def _residual_noise(power: Floats, start: Floats) -> Floats:
    """The second stage's noise power, which falls fast and rises slowly, without a detector."""
    noise, level = np.empty_like(power), start.copy()
    for t in range(len(power)):
        for k in range(len(level)):
            ratio = power[t, k] / level[k]
            level[k] *= 0.9 + 0.1 * ratio / (1 + ratio) * (1 + 1 / (1 + 0.1 * ratio))
            noise[t, k] = level[k]
    return noise


@njit(cache=True)
def _gains(power: Floats, noise: Floats) -> Floats:
    """Amplitude gains: a decision-directed estimate of the speech, then one refinement."""
    gains, speech = np.empty_like(power), np.zeros(power.shape[1])
    for t in range(len(power)):
        for k in range(len(speech)):
            observed, floor = np.sqrt(power[t, k]), np.sqrt(noise[t, k])
            guess = _MEMORY * speech[k] + (1 - _MEMORY) * max(observed - floor, 0.0)
            ratio = max(guess / (guess + floor) * observed / floor, _LEAST_RATIO)
            gains[t, k] = ratio / (1 + ratio)
            speech[k] = gains[t, k] * observed
    return gains


def _steadied(power: Floats) -> Floats:
    return (power + np.vstack([power[:1], power[:-1]])) / 2 + _TINY


def wiener_filter(power: Floats, noise_power: Floats, filterbank: Floats) -> Floats:
    """Filter power spectra (frames, bins), given spectra of noise alone and mel weights (bands, bins)."""
    to_bands = filterbank / filterbank.sum(axis=1, keepdims=True)
    to_bins = filterbank / np.maximum(filterbank.sum(axis=0), _TINY)
    first = _steadied(
        np.vstack([noise_power, power]).astype(float)
    )  # The noise goes first, to settle both stages.
    lead = len(noise_power)

    noise, speaking = _noise_in_pauses(first, first[:lead].mean(axis=0))
    first_gains = _gains(first, noise) @ to_bands.T @ to_bins
    second = first * first_gains**2 + _TINY
    second_gains = _gains(second, _residual_noise(second, second[:lead].mean(axis=0))) @ to_bands.T @ to_bins
    strength = np.where(speaking, _STRENGTH_IN_SPEECH, _STRENGTH_IN_PAUSES)[:, None]
    # The standard squares these gains, which costs words in a model that was not trained through the filter.
    return power * (first_gains * (1 - strength + strength * second_gains))[lead:]
