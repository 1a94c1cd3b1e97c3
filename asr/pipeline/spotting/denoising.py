"""The gain network in front of spotting, for the stretches that need it."""

from functools import cache

import numpy as np

from asr.hmm.enhancement.denoiser import Denoiser
from asr.hmm.enhancement.noise_estimator import LEAST_FRAMES
from asr.hmm.front_ends.mfcc import Mfcc
from asr.support.arrays import Floats

_CLEAN_SNR_DB = 30  # The network does clean speech no harm, but would halve the speed.
_QUIET_SHARE = 0.1

_denoiser_for = cache(Denoiser)  # One a process, as a network cannot be sent to a worker.


def denoised_power(mfcc: Mfcc, samples: Floats, power: Floats, denoise: bool | None) -> Floats:
    """`power` is the spectrum of `samples`. If `denoise` is None, clean speech stays as it is."""
    if denoise is None:
        denoise = _is_noisy(power.mean(axis=1), mfcc.power_floor)
    return (
        _denoiser_for(mfcc).clean(samples, power).power if denoise and len(power) >= LEAST_FRAMES else power
    )


def _is_noisy(frame_powers: Floats, floor: np.float32) -> bool:
    """Digital silence, as of a muted line, says nothing of the noise in the rest."""
    sounding = frame_powers[frame_powers > floor]
    if len(sounding) < LEAST_FRAMES:
        return False
    return bool(sounding.mean() < np.quantile(sounding, _QUIET_SHARE) * 10 ** (_CLEAN_SNR_DB / 10))
