"""Bleed is taken out of a call's channels; overlap and a quiet speaker stay."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import butter, fftconvolve, lfilter

from asr.segmentation import cut_windows
from asr.segmentation.bleed import without_bleed
from benchmarks.segmentation import coverage
from tests.support.sounds import RATE, hiss, silence
from tests.support.speech import example

FIRST, SECOND = example(), example("ferry.ogg")[: 7 * RATE]
# The second speaker starts alone across the end of a stretch, and later talks over the first.
CALL = np.array(
    [
        np.r_[FIRST, silence(9), FIRST][: 24 * RATE],
        np.r_[silence(8.5), SECOND, silence(3), SECOND][: 24 * RATE],
    ]
)
ALONE = [slice(0, 8 * RATE), slice(round(9.5 * RATE), 15 * RATE)]
OVERLAP = slice(19 * RATE, 23 * RATE)
ROOM = np.r_[1, hiss(0.3, 0.03) * np.exp(-np.arange(4800) / 700)]
PATHS = {
    "direct": lambda samples: samples,
    "line": lambda samples: -lfilter(*butter(2, [300, 2500], "band", fs=RATE), np.r_[silence(0.25), samples]),
    "room": lambda samples: fftconvolve(samples, ROOM / np.linalg.norm(ROOM)),
}


def recorded(call, gain_db, path="direct", noise=1e-4):
    leaks = [PATHS[path](other)[: call.shape[1]] * 10 ** (gain_db / 20) for other in call[::-1]]
    return (call + leaks + [hiss(call.shape[1] / RATE, noise, seed) for seed in (1, 2)]).astype(np.float32)


def cleaned(samples):
    return np.hstack(list(without_bleed(np.array_split(samples, 3, axis=1))))


def speech_found(samples):
    windows = list(cut_windows([samples]))
    by_channel = ([window for window in windows if window.channel == n] for n in range(len(samples)))
    return [coverage(own, samples.shape[1], speech_only=True) for own in by_channel]


@pytest.mark.parametrize(
    ("gain_db", "path", "noise", "second_db"),
    [
        (-15, "direct", 0, 0),
        (-40, "direct", 1e-4, 0),
        (-60, "direct", 0, 0),
        (-20, "line", 1e-3, 0),
        (-25, "room", 1e-4, 0),
        (-30, "direct", 1e-5, -30),
    ],
)
def test_each_turn_is_on_its_own_channel_and_overlap_on_both(gain_db, path, noise, second_db):
    call = CALL * [[1], [10 ** (second_db / 20)]]
    samples = recorded(call, gain_db, path, noise)
    found, kept = speech_found(samples), cleaned(samples)
    for own, other in ((0, 1), (1, 0)):
        assert found[own][ALONE[own]].mean() > 0.7
        assert not found[other][ALONE[own]].any()
        assert np.corrcoef(kept[own, OVERLAP], call[own, OVERLAP])[0, 1] > 0.98


@pytest.mark.parametrize(
    "samples",
    [recorded(CALL * [[1], [0.02]], -300), np.array([FIRST, FIRST]), np.array([FIRST, 0.6 * FIRST])],
    ids=["a quiet speaker", "the same twice", "panned"],
)
def test_channels_without_bleed_are_not_changed(samples):
    np.testing.assert_array_equal(cleaned(samples), samples)


@pytest.mark.parametrize("start_s", [5, 10])
@pytest.mark.parametrize(("soft_db", "gain_db", "path"), [(-20, -24, "direct"), (-28, -15, "line")])
def test_the_bleed_of_a_soft_voice_goes_in_a_file_of_16_bits(start_s, soft_db, gain_db, path):
    loud = np.r_[np.tile(FIRST, 2)[: round((start_s - 0.5) * RATE)], silence(7.5)]
    soft = FIRST[-7 * RATE :] * 10 ** (soft_db / 20) + hiss(7, 3e-5)
    call = np.array([loud, np.r_[silence(start_s - 0.5), hiss(0.5, 3e-5), soft]])
    found = speech_found(np.round(recorded(call, gain_db, path, noise=0) * 2**15) / 2**15)
    turn = slice(round((start_s + 0.5) * RATE), None)
    assert found[1][turn].mean() > 0.7
    assert not found[0][turn].any()


def test_one_speaker_in_three_microphones():
    samples = np.array([0.1 * np.roll(FIRST, 80), FIRST, 0.02 * np.roll(FIRST, 300)]) + hiss(
        len(FIRST) / RATE, 1e-5
    )
    assert {window.channel for window in cut_windows([samples])} == {1}


def test_memory_does_not_grow_with_length():
    stretch = recorded(CALL[:, : 3 * RATE], -30)

    def peak(count):
        tracemalloc.start()
        assert sum(1 for _ in without_bleed(stretch.copy() for _ in range(count))) == count
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak_bytes

    assert peak(16) < 1.1 * peak(4)
