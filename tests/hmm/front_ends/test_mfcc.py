import numpy as np
import pytest

from asr.errors import InputError
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.registry import make_front_end
from asr.hmm.front_ends.transform import delta_transform
from tests.support.sounds import hiss


def textbook_cepstra(samples, rate, start):
    """One frame, a sample and a filter at a time."""
    signal, last_in, last_out = [], 0.0, 0.0
    for sample in samples * 32768.0:
        out = sample - last_in + 0.999 * last_out
        signal.append(out - 0.97 * last_out)
        last_in, last_out = sample, out
    length, size = {8000: (200, 256), 16000: (400, 512)}[rate]
    power = np.abs(np.fft.rfft(signal[start : start + length] * np.hamming(length), size)) ** 2
    mels = np.linspace(*(2595 * np.log10(1 + hz / 700) for hz in (64, rate / 2)), 25)
    corners, hz = 700 * (10 ** (mels / 2595) - 1), np.arange(len(power)) * rate / size
    logs = [
        np.log(power @ np.minimum((hz - low) / (mid - low), (high - hz) / (high - mid)).clip(0))
        for low, mid, high in zip(corners, corners[1:], corners[2:], strict=False)
    ]
    sums = [logs @ np.cos(np.pi * index * (np.arange(23) + 0.5) / 23) for index in range(13)]
    return np.array(sums) * np.sqrt([1 / 23] + [2 / 23] * 12)


@pytest.mark.parametrize("rate", [8000, 16000])
def test_cepstra_match_the_formulas(rate):
    samples = hiss(1)[:rate] + 0.1
    statics = make_front_end("mfcc", rate).statics(samples)
    assert statics.shape == (98, 13)
    np.testing.assert_allclose(statics[7], textbook_cepstra(samples, rate, 7 * rate // 100), atol=2e-3)


def test_the_powers_of_independent_sounds_add():
    first, second = hiss(5, 0.05, seed=1), hiss(5, 0.03, seed=2)
    powers = [np.exp(Mfcc().log_mel(sound)).mean(axis=0) for sound in (first, second, first + second)]
    np.testing.assert_allclose(powers[0] + powers[1], powers[2], rtol=0.1)


@pytest.mark.parametrize(("length", "frames"), [(0, 0), (399, 0), (400, 1), (560, 2)])
def test_short_silence_gives_finite_features(length, frames):
    features = delta_transform(13, subtract_mean=True).apply(Mfcc().statics(np.zeros(length)))
    assert features.shape == (frames, 39)
    assert np.isfinite(features).all()


@pytest.mark.parametrize("factor", [0.88, 1.0, 1.12])
def test_a_warp_moves_a_resonance(factor):
    mfcc, hertz = Mfcc(), np.fft.rfftfreq(512, 1 / 16000)

    def cepstra(peak_hz):
        power = 1e6 * np.exp(4 * np.exp(-((hertz / peak_hz - 1) ** 2) / 0.1))
        return mfcc.dct @ np.log(mfcc.filters @ power / mfcc.filters.sum(axis=1))

    np.testing.assert_allclose(mfcc.warp(factor) @ cepstra(1500), cepstra(1500 / factor), atol=0.1)


def test_deltas_are_the_derivatives_of_a_parabola():
    time = np.arange(20.0)
    features = delta_transform(2).apply(np.column_stack([time**2, 3 * time]))
    np.testing.assert_allclose(features[10], [100, 30, 20, 3, 2, 0], atol=1e-4)


def test_variances_match_a_simulation():
    spreads, transform = np.array([1.0, 3.0]), delta_transform(2)
    noise = np.random.default_rng(0).normal(0, spreads, (100_000, 2))
    predicted = transform.variances(np.tile(spreads**2, (20, 1)))[10]
    np.testing.assert_allclose(transform.apply(noise).var(axis=0), predicted, rtol=0.05)


@pytest.mark.parametrize(
    ("name", "rate", "message"), [("mel", 8000, "choose from mfcc"), ("mfcc", 44100, "44100")]
)
def test_an_unknown_front_end_is_refused(name, rate, message):
    with pytest.raises(InputError, match=message):
        make_front_end(name, rate)
