"""LPC cepstra, PLP, RASTA-PLP and ZCPA, against known systems and direct computations."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg
import scipy.signal

from asr.hmm.front_ends.linear_prediction import Lpcc, Plp, RastaPlp, all_pole_cepstra, levinson
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.registry import FRONT_ENDS, SAMPLE_RATES, make_front_end
from asr.hmm.front_ends.zcpa import Zcpa

RATE = 8000


def resonance(hertz, seconds=1.0, level=0.002):
    noise = np.random.default_rng(0).normal(0, level, round(seconds * RATE))
    return scipy.signal.lfilter([1], [1, -2 * 0.96 * np.cos(2 * np.pi * hertz / RATE), 0.96**2], noise)


def envelope(statics, points=400):
    return scipy.fft.idct(statics.mean(axis=0), n=points, norm="ortho")


def test_levinson_solves_the_normal_equations():
    correlations = scipy.fft.irfft(np.random.default_rng(0).uniform(0.1, 5, (4, 65)))[:, :11]
    for lags, predictor, error in zip(correlations, *levinson(correlations), strict=True):
        expected = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
        assert predictor == pytest.approx(expected)
        assert error == pytest.approx(lags[0] - expected @ lags[1:])


def test_the_cepstra_of_an_all_pole_spectrum_are_its_log_spectrum_transformed():
    poles = np.array([0.9 * np.exp(0.5j), 0.8 * np.exp(2j)])
    power = 7 / np.abs(scipy.fft.rfft(np.poly([*poles, *poles.conj()]).real, 1024)) ** 2
    expected = scipy.fft.irfft(np.log(power))[:13] / np.r_[np.sqrt(2), np.ones(12)]
    assert all_pole_cepstra(power[None], 12)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("hertz", [600, 1500, 2800])
def test_a_resonance_appears_at_its_place_on_each_frequency_axis(hertz):
    samples = resonance(hertz)
    assert envelope(Lpcc(RATE).statics(samples)).argmax() / 400 == pytest.approx(hertz / 4000, abs=0.02)
    on_bark_axis = np.arcsinh(hertz / 600) / np.arcsinh(4000 / 600)
    assert envelope(Plp(RATE).statics(samples)).argmax() / 400 == pytest.approx(on_bark_axis, abs=0.04)


def test_plp_loudness_is_the_cube_root_of_power():
    quiet, loud = (Plp(RATE).statics(resonance(900, level=level)) for level in (0.002, 0.02))
    assert (loud - quiet).mean(axis=0) == pytest.approx([np.log(100) / 3 / np.sqrt(2), *[0] * 12], abs=1e-2)


def test_rasta_removes_a_steady_channel_and_keeps_what_changes():
    samples = np.concatenate([resonance(hertz, 0.2, 0.02) for hertz in (500, 2000, 900, 3000)])
    coloured = scipy.signal.lfilter([0.5, 0.3], [1], samples)
    plain, rasta = (
        np.abs(kind(RATE).statics(samples) - kind(RATE).statics(coloured)) for kind in (Plp, RastaPlp)
    )
    assert rasta.mean() < 0.2 * plain.mean()
    assert RastaPlp(RATE).statics(samples)[:, 1].std() > 0.1


@pytest.mark.parametrize("index", [4, 12, 22])
def test_zcpa_gathers_a_tone_in_its_bin_and_weighs_it_by_its_log_amplitude(index):
    zcpa = Zcpa(RATE)
    tone = np.sin(2 * np.pi * zcpa.bin_centres[index] * np.arange(RATE) / RATE)
    low, middle, high = (zcpa.histograms(level * tone)[20:-20].mean(axis=0) for level in (1, 10, 100))
    assert low[index] > 0.9 * low.sum()
    assert high[index] - middle[index] == pytest.approx(middle[index] - low[index], rel=0.05)


@pytest.mark.parametrize("name", ["lpcc", "plp", "zcpa"])
def test_a_warp_moves_a_resonance_as_a_longer_tract_would(name):
    front_end = make_front_end(name, RATE)
    short, long = (front_end.statics(resonance(hertz)).mean(axis=0) for hertz in (1150, 1000))
    assert np.linalg.norm((front_end.warp(1.15) @ short - long)[1:]) < 0.5 * np.linalg.norm(
        (short - long)[1:]
    )
    assert front_end.warp(1.0) == pytest.approx(np.eye(13), abs=1e-5)


@pytest.mark.parametrize("rate", SAMPLE_RATES)
@pytest.mark.parametrize("name", FRONT_ENDS)
def test_all_front_ends_give_the_same_frames_and_finite_values(name, rate):
    for samples in (np.zeros(0), np.ones(150), np.zeros(1000), np.ones(999), np.sin(np.arange(1234))):
        statics = make_front_end(name, rate).statics(samples.astype(np.float32))
        assert (statics.shape, statics.dtype) == (Mfcc(rate).statics(samples).shape, np.float32)
        assert np.isfinite(statics).all()
