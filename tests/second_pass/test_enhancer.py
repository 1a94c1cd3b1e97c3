import shutil

import numpy as np
import pytest
import soxr

from asr.denoise import GAIN_FILE, PHONE_STATES_FILE
from asr.denoise.onnx_model import MODELS, VERSION_KEY
from asr.errors import ModelError
from asr.features.mel import mel_power
from asr.second_pass import phone_states
from asr.second_pass.enhancer import Enhancer
from benchmarks.corpus import read, utterances_by_speaker
from tests.support.sounds import hiss
from tests.support.speech import example

TEXT = (
    "The library opens every morning and closes late in the evening. "
    "Please return your books to the desk near the front door."
)
WRONG_TEXT = "Seventy zebras shook fresh cheese off six huge sausages, which she sadly swallowed as such."


def distortion_db(power, clean):
    """The root mean square difference of the two in decibels, down to 30 dB below the mean of speech."""
    floor = 1e-3 * clean.mean()
    return np.sqrt(np.mean((10 * np.log10((power + floor) / (clean + floor))) ** 2))


def anywhere(text):
    return [(1.0, [(f" {word}", 0.0, 30.0) for word in text.split()])]


def in_hiss(snr_db):
    speech = example()
    return speech + hiss(len(speech) / 16000, speech.std() / 10 ** (snr_db / 20))


def telephone(samples):
    return soxr.resample(soxr.resample(samples, 16000, 8000), 8000, 16000)


def all_gains(enhancer, power, hypotheses):
    analysis = enhancer.analyse(power)
    refined = enhancer.refine(power, analysis, hypotheses)
    return analysis.gain, refined.gain, enhancer.model_based(power, hypotheses).gain


@pytest.mark.parametrize("channel", [np.asarray, telephone])
def test_every_gain_brings_noisy_speech_closer_to_clean(enhancer, channel):
    clean, noisy = mel_power(channel(example())), mel_power(channel(in_hiss(5)))
    for gain in all_gains(enhancer, noisy, anywhere(TEXT)):
        assert distortion_db(gain * noisy, clean) < 0.7 * distortion_db(noisy, clean)


def test_clean_speech_is_left_nearly_alone(enhancer):
    clean = mel_power(example())
    analysis = enhancer.analyse(clean)
    assert distortion_db(analysis.gain * clean, clean) < 1.5
    assert analysis.speech_power.sum() > 100 * analysis.noise_power.sum()


@pytest.mark.parametrize("snr_db", [0, 10])
def test_frame_powers_give_the_snr(enhancer, snr_db):
    analysis = enhancer.analyse(mel_power(in_hiss(snr_db)))
    clean, noise = mel_power(example()), mel_power(in_hiss(snr_db) - example())
    estimate = analysis.speech_power.sum() / analysis.noise_power.sum()
    assert 10 * np.log10(estimate * noise.sum() / clean.sum()) == pytest.approx(0, abs=3)


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**30])
def test_gains_do_not_depend_on_the_level(enhancer, scale):
    power = mel_power(in_hiss(5))
    scaled = all_gains(enhancer, power * scale, anywhere(TEXT))
    for gain, expected in zip(scaled, all_gains(enhancer, power, anywhere(TEXT)), strict=True):
        np.testing.assert_allclose(gain, expected, atol=1e-3)


@pytest.mark.parametrize("frames", [1, 2, 7, 49, 151])
@pytest.mark.parametrize("level", [0, 1])
def test_short_and_silent_input_gives_proper_gains(enhancer, frames, level):
    power = mel_power(in_hiss(5))[60 : 60 + frames] * level
    for gain in all_gains(enhancer, power, anywhere(TEXT)):
        assert gain.shape == power.shape and gain.dtype == np.float32
        assert ((gain >= 0) & (gain <= 1)).all()


def test_the_right_words_fit_better_than_wrong_ones(enhancer):
    power = mel_power(in_hiss(10))
    analysis = enhancer.analyse(power)
    right, wrong = (enhancer.refine(power, analysis, anywhere(text)) for text in (TEXT, WRONG_TEXT))
    assert right.follows_words and wrong.follows_words
    assert right.state_fit.mean() > wrong.state_fit.mean() + 0.1


@pytest.mark.parametrize(
    ("hypotheses", "follows_words"),
    [
        ([], False),
        ([(1.0, [])], False),
        (anywhere("Библиотека открывается каждое утро"), False),
        ([(1.0, [("library", 1.0, 1.0)] * 60)], False),
        ([(1.0, [("library", 40.0, 41.0)])], False),
        (anywhere(TEXT.replace("every", "365")), True),
    ],
)
def test_a_phone_loop_stands_in_for_words_that_cannot_be_used(enhancer, hypotheses, follows_words):
    power = mel_power(in_hiss(10))
    refinement = enhancer.refine(power, enhancer.analyse(power), hypotheses)
    assert refinement.follows_words == follows_words
    assert np.isfinite(refinement.state_fit).all() and len(refinement.state_fit) == len(power)


def test_babble_is_told_from_other_noise(enhancer, shared_data):
    speech, *others = (read(spoken[0].path) for spoken in utterances_by_speaker("librispeech-dev").values())
    crowd = sum(np.resize(other, len(speech)) / other.std() for other in others[:8])
    rain = np.resize(read(shared_data / "noise" / "rain.flac"), len(speech))
    in_crowd, in_rain = (
        enhancer.analyse(mel_power(speech / speech.std() + 0.5 * noise / noise.std()))
        for noise in (crowd, rain)
    )
    assert in_rain.babble < 0.3 and in_crowd.babble > 0.7


@pytest.mark.parametrize(
    "power", [np.ones((9, 128), np.float32), np.ones((0, 80), np.float32), np.ones((9, 80))]
)
def test_other_features_are_refused(enhancer, power):
    with pytest.raises(ValueError, match="expected float32 of shape"):
        enhancer.analyse(power)


@pytest.mark.parametrize("name", [GAIN_FILE, PHONE_STATES_FILE])
def test_a_damaged_model_is_named(tmp_path, name):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_bytes((MODELS / name).read_bytes()[:1000])
    with pytest.raises(ModelError, match=f"{name}: cannot be read"):
        Enhancer(tmp_path).model_based(mel_power(example()))


def test_a_newer_network_is_refused(tmp_path):
    onnx = pytest.importorskip("onnx")
    model = onnx.load(MODELS / GAIN_FILE)
    onnx.helper.set_model_props(model, {VERSION_KEY: "99"})
    onnx.save(model, tmp_path / GAIN_FILE)
    with pytest.raises(ModelError, match="format 99"):
        Enhancer(tmp_path)


def test_newer_phone_states_are_refused(tmp_path):
    np.savez(tmp_path / PHONE_STATES_FILE, version=99)
    with pytest.raises(ModelError, match="format 99"):
        phone_states.load_phone_states(tmp_path / PHONE_STATES_FILE)
