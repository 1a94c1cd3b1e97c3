"""Repairs to decoded samples, and mixing that loses no speech."""

from collections.abc import Callable

import numpy as np

from asr.audio.layouts import Layout, mix_weights

_INTEGER_SCALE = 32768.0
_LARGEST_SAMPLE = 2 * _INTEGER_SCALE
# Just under the largest value of mu-law, so that its clipping counts too.
_FULL_SCALE = 0.98
_CLIPPED_SHARE = 0.005
_QUIET_PEAK = 10 ** (-40 / 20)
_DEAD_POWER_RATIO = 10 ** (-60 / 10)
_DECISIVE_CORRELATION = 0.2


class SampleCheck:
    """Makes samples safe to compute with, and watches their level."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._has_integer_scale = False
        self._peak = 0.0
        self._count = self._clipped = 0

    def repair(self, samples: np.ndarray) -> np.ndarray:
        sizes = np.abs(samples)
        if not sizes.max() <= _LARGEST_SAMPLE:
            self._warn("samples that are NaN or infinite were replaced by silence")
            samples = np.where(sizes <= _LARGEST_SAMPLE, samples, np.float32(0))
            sizes = np.abs(samples)
        # Some programs write 16-bit values into a float file without scaling them.
        if self._has_integer_scale or np.count_nonzero(sizes > 16) > 0.05 * sizes.size:
            self._has_integer_scale = True
            self._warn("the float samples are far beyond full scale and were scaled down")
            samples, sizes = samples / _INTEGER_SCALE, sizes / _INTEGER_SCALE
        self._peak = max(self._peak, float(sizes.max()))
        self._count += sizes.size
        self._clipped += int(np.count_nonzero(sizes >= _FULL_SCALE))
        return samples

    def finish(self) -> None:
        if self._clipped > _CLIPPED_SHARE * self._count:
            self._warn(f"the audio is clipped ({self._clipped / self._count:.1%} of the samples)")
        if 0 < self._peak < _QUIET_PEAK:
            self._warn(f"the audio is very quiet (its peak is {20 * np.log10(self._peak):.0f} dBFS)")


class Mixer:
    """The mean of the live channels, with those turned over that would cancel the loudest.

    Surround sound is weighted by its layout. Idle channels and opposite phases are no fault there.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._signs = np.ones(0, np.float32)
        self._is_live = np.zeros(0, bool)
        self._is_surround = False

    def mix(self, samples: np.ndarray, layout: Layout = ()) -> np.ndarray:
        if len(samples) == 1:
            return samples
        if len(samples) != len(self._signs):
            self._signs, self._is_live = np.ones(len(samples), np.float32), np.zeros(len(samples), bool)
        samples = np.ascontiguousarray(samples)
        centred = samples - samples.mean(axis=1, keepdims=True)
        powers = np.einsum("cn,cn->c", centred, centred).astype(float)
        loudest = int(np.argmax(powers))
        self._is_live |= powers > _DEAD_POWER_RATIO * powers[loudest]
        correlations = centred @ centred[loudest] / np.sqrt(powers * powers[loudest] + 1e-30)
        decisive = self._is_live & (np.abs(correlations) > _DECISIVE_CORRELATION)
        self._signs[decisive] = self._signs[loudest] * np.sign(correlations[decisive])
        shares = mix_weights(layout)
        self._is_surround = shares is not None
        if correlations[decisive].min(initial=0) < -0.5 and not self._is_surround:
            self._warn("channels in opposite polarity were turned over before mixing")
        shares = self._is_live.astype(np.float32) if shares is None else shares * self._is_live
        weights = self._signs * self._signs[0] * shares / max(float(shares.sum()), 1.0)
        return (weights @ samples)[None]

    def finish(self) -> None:
        if self._is_live.any() and not self._is_live.all() and not self._is_surround:
            dead = ", ".join(map(str, np.flatnonzero(~self._is_live)))
            self._warn(f"dead channels were left out of the mix: {dead}")


def fit_channels(samples: np.ndarray, channels: int) -> np.ndarray:
    """For a stream whose layout changes: missing channels are silent, and extra ones join the last."""
    if len(samples) <= channels:
        return np.pad(samples, ((0, channels - len(samples)), (0, 0)))
    return np.vstack([samples[: channels - 1], samples[channels - 1 :].mean(axis=0)])
