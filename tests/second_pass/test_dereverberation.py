"""Against a made-up room, whose direct sound is known."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from asr.features.dereverberation import dereverberated
from tests.support.speech import example

SPEECH = np.concatenate([example(), example("order.wav"), example()[::-1]])


def test_late_echo_goes_and_the_early_sound_keeps_its_time_and_level():
    times_s = np.arange(16000) / 16000
    room = np.random.default_rng(0).normal(size=16000) * 10 ** (-3 * times_s / 0.9)
    room = np.r_[1, room[1:] / np.linalg.norm(room)]
    wet, early = (fftconvolve(SPEECH, each)[: len(SPEECH)].astype("f") for each in (room, room[:512]))
    dry = dereverberated(wet)
    assert dry.dtype == np.float32 and dry.shape == wet.shape
    assert np.sum((dry - early) ** 2) < 0.7 * np.sum((wet - early) ** 2)
    assert dry @ early / (early @ early) == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(1000 * dereverberated(wet / 1000), dry, atol=0.01)


@pytest.mark.parametrize(
    "samples",
    [SPEECH, SPEECH[:20000], SPEECH[:0], np.zeros(80000, "f"), np.full(80000, 0.5, "f")],
    ids=["dry", "short", "empty", "silent", "constant"],
)
def test_what_has_no_echo_to_learn_stays_as_it_is(samples):
    assert np.array_equal(dereverberated(samples), samples)


def test_digital_silence_beside_an_echo_stays_finite():
    wet = np.r_[np.zeros(40000), SPEECH + 0.7 * np.roll(SPEECH, 3000), np.zeros(40000)].astype("f")
    dry = dereverberated(wet)
    assert np.isfinite(dry).all() and not dry[:30000].any() and dry.std() < 0.95 * wet.std()
