import numpy as np
import pytest
from scipy.signal import fftconvolve

from asr.denoise import WHISPER_BASE
from asr.denoise.adapter import find_adapter
from asr.denoise.onnx_model import MODELS
from asr.features.mel import mel_power
from asr.frames.warped_gain import mean_warped_gain
from asr.second_pass.enhancer import Enhancer
from asr.training.adapter.scenes import room_response
from tests.support.speech import example


@pytest.mark.parametrize("frames", [1, 50])
def test_each_warp_is_undone_in_time_and_in_frequency(frames):
    ramp = np.outer(np.random.default_rng(0).uniform(0.1, 1, frames), np.linspace(0.1, 1, 80)).astype("f")
    gain = mean_warped_gain(ramp, [lambda power: power])
    assert gain.dtype == np.float32
    np.testing.assert_allclose(gain[:, :73], ramp[:, :73], rtol=1e-4)  # A stretch loses the top bins.


def test_in_the_plainest_noise_the_warps_do_no_harm():
    speech, enhancer = example(), Enhancer()
    power = mel_power(speech + np.random.default_rng(0).normal(0, speech.std(), len(speech)).astype("f"))
    clean, single = mel_power(speech), enhancer.analyse(power).gain
    before, after = (
        np.mean(((gain * power) ** 0.15 - (clean + 0.003 * power) ** 0.15) ** 2)
        for gain in (single, mean_warped_gain(power, [lambda each: enhancer.analyse(each).gain]))
    )
    assert after == pytest.approx(before, rel=0.05)


def test_the_borrowed_network_takes_out_echoes_that_the_first_leaves():
    speech, enhancer = example(), Enhancer()
    wet = fftconvolve(speech, room_response(np.random.default_rng(0)))[: len(speech)].astype("f")
    power, clean = mel_power(wet), mel_power(speech)
    networks = [lambda each: enhancer.analyse(each).gain, find_adapter(MODELS, WHISPER_BASE).bare_gain]
    alone, together = (
        np.mean(((mean_warped_gain(power, own) * power) ** 0.15 - clean**0.15) ** 2)
        for own in (networks[:1], networks)
    )
    assert together < 0.8 * alone
