"""Takes out of each channel what leaked into it from another, as through a handset or across a table.

Levels alone cannot tell bleed from a quiet speaker, so a channel counts as a source only if a much weaker
copy of its waveform is found in the other. The delay comes from GCC-PHAT (Knapp and Carter, 1976). The
copy is subtracted, and where no more is left than echoes and a codec would leave, the channel's own
background takes its place. Spectra here are (frames, bins).
"""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation, binary_opening, maximum_filter1d

from asr.features.stft import istft, stft
from asr.records import SAMPLE_RATE

_CONTEXT = 3 * SAMPLE_RATE
_FFT_SIZE, _HOP = 1024, 256
_BAND_EDGES = np.array([6, 14, 22, 30, 38, 48, 60, 74, 90, 108, 128, 152, 180, 215, 256, 320, 400])
_TINY = 1e-14

# Tracks that were recorded apart may be a little early. An echo over a network comes late.
_EARLIEST, _LATEST = -SAMPLE_RATE // 10, SAMPLE_RATE
_LEAST_PEAK = 14.0  # of the correlation, in standard deviations
_LEAST_LOCAL_PEAK = 8.0  # times its mean size at the lags that are searched
_LOUDEST_BLEED = 10 ** (-9 / 10)
_FITTING_ROUNDS, _BIN_GROUP = 3, 8
_ROUNDING = _BIN_GROUP * 3 / 8 * _FFT_SIZE * 2.0**-30 / 12  # to 16 bits, in a group of a Hann window's bins
_ECHO_DECAY = 10 ** (-0.6 / 10)  # a frame; a room that rings for 1.6 s
_DISTORTION = 10 ** (-25 / 10)
# The channel has a sound of its own where this many bands exceed what is expected, for this many frames.
_OWN_MARGIN = 10 ** (10 / 10)
_OWN_BANDS, _OWN_FRAMES = 2, 5
_OWN_GUARD_FRAMES = 12


def without_bleed(stretches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Stretches (channels, n) of some seconds, in the same sizes. A channel without bleed is not changed."""
    before: np.ndarray | None = None
    for stretch, following in pairwise(chain(stretches, [None])):
        assert stretch is not None
        if len(stretch) == 1:
            yield stretch
            continue
        before = stretch[:, :0] if before is None else before
        after = stretch[:, :0] if following is None else following[:, :_CONTEXT]
        cleaned = _clean(np.hstack([before, stretch, after]))
        yield cleaned[:, before.shape[1] : before.shape[1] + stretch.shape[1]]
        before = stretch[:, -_CONTEXT:]


def _clean(samples: np.ndarray) -> np.ndarray:
    if samples.shape[1] < 4 * _FFT_SIZE:
        return samples
    centred = samples - samples.mean(axis=1, keepdims=True)
    powers, cleaned = np.array([_powers(own) for own in centred]), samples.copy()
    # The quietest first: a soft voice's bleed is found only once its channel is rid of the loud one's.
    for channel in np.argsort(powers.mean(axis=1)):
        own, sources = centred[channel], []
        for other in np.argsort(-powers.mean(axis=1)):
            if other == channel:
                continue
            delay = _find_delay(centred[other], own, powers[other], powers[channel])
            if delay is not None:
                padded = np.pad(centred[other], (_LATEST, -_EARLIEST))
                sources.append(padded[_LATEST - delay :][: len(own)])
        if sources and (removed := _remove(own, sources)) is not None:
            rest, is_bleed = removed
            # Elsewhere it stays whole as a source, since subtraction leaves an echo of its own voice.
            centred[channel] = np.where(is_bleed, rest, own)
            powers[channel] = _powers(centred[channel])
            cleaned[channel] = rest + samples[channel].mean()
    return cleaned


def _powers(samples: np.ndarray) -> np.ndarray:
    return samples[: len(samples) // _HOP * _HOP].reshape(-1, _HOP).var(axis=1)


def _find_delay(
    source: np.ndarray, own: np.ndarray, source_power: np.ndarray, own_power: np.ndarray
) -> int | None:
    """By how many samples a copy of `source` in `own` is late, or None if there is none."""
    reach = _LATEST // _HOP | 1
    lately = maximum_filter1d(source_power, reach, origin=reach // 2)
    level = maximum_filter1d(own_power, 5)
    # Only frames that are quiet enough count, and all alike, so that the channel's own speech hides nothing.
    weights = (level < _LOUDEST_BLEED * lately) * (level > _TINY) / np.sqrt(level + _TINY)
    if np.count_nonzero(weights) < _OWN_FRAMES:
        return None
    weighted = own * np.interp(np.arange(len(own)) / _HOP - 0.5, np.arange(len(weights)), weights)
    size = scipy.fft.next_fast_len(len(own) + _LATEST, real=True)
    cross = scipy.fft.rfft(weighted.astype(np.float32), size) * scipy.fft.rfft(source, size).conj()
    # The telephone band, which every channel has.
    cross = cross[: size * 3600 // SAMPLE_RATE]
    correlation = scipy.fft.irfft(cross / (np.abs(cross) + _TINY), size)
    sizes = np.abs(np.roll(correlation, -_EARLIEST)[: _LATEST - _EARLIEST])
    # Chance is judged over all lags, as a room's echoes fill many of those that are searched.
    is_found = (
        sizes.max() > _LEAST_PEAK * max(correlation.std(), _TINY)
        and sizes.max() > _LEAST_LOCAL_PEAK * sizes.mean()
    )
    return int(sizes.argmax()) + _EARLIEST if is_found else None


def _remove(own: np.ndarray, sources: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """`own` without the sources, which are in time with it, and which of its samples were only bleed.

    None if the sources are too loud in it for bleed.
    """
    rest = stft(own, _FFT_SIZE, _HOP)
    leaks = []
    for source in (stft(each, _FFT_SIZE, _HOP) for each in sources):
        copy = source * _fit_response(source, rest)
        source_bands, copy_bands = _bands(source), _bands(copy)
        if copy_bands.sum() < _LOUDEST_BLEED * source_bands.sum():
            rest = rest - copy
            leaks.append((source_bands, copy_bands))
    if not leaks:
        return None
    is_bleed = _is_only_bleed(_bands(rest), leaks)
    if is_bleed.any():
        rest[is_bleed] = _background(rest, int(is_bleed.sum()))
    return istft(rest, _HOP, len(own)), is_bleed.repeat(_HOP)[_HOP // 2 :][: len(own)]


def _fit_response(source: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Each bin's complex gain, by least squares in which the channel's own speech counts for little."""
    cross, source_power, own_power = own * source.conj(), np.abs(source) ** 2, np.abs(own) ** 2
    response, error = np.zeros(source.shape[1], np.complex64), own_power
    # Digital silence fits a gain of 0 perfectly, and would outweigh all else.
    is_heard = own_power[:, _BAND_EDGES[0] :].mean(axis=1, keepdims=True) > _ROUNDING / _BIN_GROUP
    for attempt in range(_FITTING_ROUNDS):
        if attempt:
            error = np.abs(own - source * response) ** 2 + 1e-3 * own_power
        # Over a group of bins, as a single one that fits by chance would count for too much.
        groups = np.add.reduceat(error, np.arange(0, error.shape[1], _BIN_GROUP), axis=1)
        weights = np.repeat(is_heard / (groups + _ROUNDING), _BIN_GROUP, axis=1)[:, : error.shape[1]]
        response = (weights * cross).sum(axis=0) / (np.einsum("tf,tf->f", weights, source_power) + _TINY)
    return response


def _is_only_bleed(rest: np.ndarray, leaks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """For each frame, from band powers: of what subtraction left, and of each source and its copy."""
    noise = _floor(rest)
    remains, copies = np.zeros_like(rest), np.zeros_like(rest)
    decay = np.arange(len(rest))[:, None] * np.log(_ECHO_DECAY)
    for source, copy in leaks:
        logs = np.log(maximum_filter1d(source, 3, axis=0) + _TINY)
        ringing = np.exp(np.maximum.accumulate(logs - decay) + decay)
        is_strong = source >= np.quantile(source, 0.75, axis=0)
        # A low quantile, as the channel's own speaker may talk through most of these frames.
        gains = np.nanquantile(np.where(is_strong, rest / ringing, np.nan), 0.3, axis=0)
        remains += 2 * np.minimum(gains, _LOUDEST_BLEED) * ringing
        copies += copy
    remains += _DISTORTION * (remains + copies).mean(axis=1, keepdims=True)
    is_own = (rest > _OWN_MARGIN * (remains + noise)).sum(axis=1) >= _OWN_BANDS
    is_own = binary_dilation(binary_opening(is_own, np.ones(_OWN_FRAMES)), iterations=_OWN_GUARD_FRAMES)
    # Bleed that the noise covers is harmless, and the noise may cover faint speech as well.
    is_audible = (copies > noise).sum(axis=1) >= _OWN_BANDS
    return binary_dilation(is_audible, iterations=2 * _OWN_GUARD_FRAMES) & ~is_own


def _floor(bands: np.ndarray) -> np.ndarray:
    """The power of steady noise in each band. Digital silence says nothing about it."""
    sounding = bands[bands.sum(axis=1) > _TINY]
    return 2 * np.quantile(sounding if len(sounding) else bands, 0.1, axis=0) + _TINY


def _background(spectra: np.ndarray, count: int) -> np.ndarray:
    """Frames of noise like the quietest of these. Silence would upset later estimates of the noise."""
    power = np.abs(spectra) ** 2
    quietest = power[np.argsort(power.sum(axis=1))[: len(power) // 10 + 1]].mean(axis=0)
    noise = (
        np.random.default_rng(0).standard_normal((count, 2 * len(quietest)), np.float32).view(np.complex64)
    )
    # Frames that do not agree where they overlap lose this much power.
    return np.sqrt(quietest / 2 * _FFT_SIZE / _HOP) * noise


def _bands(spectra: np.ndarray) -> np.ndarray:
    return np.add.reduceat(np.abs(spectra) ** 2, _BAND_EDGES, axis=1)[:, :-1] / np.diff(_BAND_EDGES)
