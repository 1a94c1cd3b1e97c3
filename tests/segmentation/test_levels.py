"""Quiet speech and single words reach the recogniser at a usual level; nothing else is changed."""

import numpy as np
import pytest

from asr.segmentation import cut_windows
from tests.support.sounds import RATE, hiss, hum, music, silence
from tests.support.speech import example

SPEECH = example()
PHRASE = SPEECH[round(0.4 * RATE) : round(1.9 * RATE)]


def peak(samples):
    """The level of the loudest 32 ms."""
    return samples[: len(samples) // 512 * 512].reshape(-1, 512).std(axis=1).max()


@pytest.mark.parametrize("gain_db", [-35, -45, -60])
@pytest.mark.parametrize("quiet", [SPEECH, PHRASE], ids=["sentences", "a phrase"])
def test_quiet_speech_between_loud_is_found_and_lifted(quiet, gain_db):
    (window,) = cut_windows([np.r_[SPEECH, quiet * 10 ** (gain_db / 20), SPEECH][None]])
    before, lifted, after = np.split(window.samples, [len(SPEECH), len(SPEECH) + len(quiet)])
    assert 0.5 < peak(lifted) / peak(SPEECH) < 1
    assert np.corrcoef(lifted, quiet)[0, 1] > 0.9
    assert window.is_speech[len(SPEECH) // 160 :][: len(quiet) // 160].mean() > 0.6
    np.testing.assert_allclose([before, after], [SPEECH, SPEECH], atol=0.01)


def test_the_weak_end_of_a_soft_sentence_gets_no_louder_than_its_start():
    soft, weak = SPEECH[: 3 * RATE] / 10, SPEECH[round(0.4 * RATE) :] / 300
    (window,) = cut_windows([np.r_[SPEECH, soft, silence(0.2), weak][None]])
    assert 0.5 < peak(window.samples[-len(weak) :]) / peak(soft) < 1.6


@pytest.mark.parametrize(
    "between",
    [SPEECH / 8, hiss(4, 1e-3), hum(4) / 100, music(4) / 100, silence(4)],
    ids=["softer speech", "hiss", "hum", "music", "silence"],
)
def test_nothing_else_is_lifted(between):
    samples = np.r_[SPEECH, between, SPEECH]
    (window,) = cut_windows([samples[None]])
    np.testing.assert_array_equal(window.samples, samples)
