import io
import tracemalloc

import numpy as np
import pytest
from scipy.signal import fftconvolve

from asr.audio import as_before, open_audio
from tests.support.audio_files import Sound, decode, film, sound_file
from tests.support.sounds import RATE, hiss, hum, music
from tests.support.speech import example

SECONDS = 24
TIME = np.arange(SECONDS * RATE) / RATE
A = np.resize(example(), len(TIME))
B = np.resize(example("order.wav"), len(TIME))
A, B = (0.05 * each / each.std() for each in (A, B))
FIRST_TURNS = TIME % 8 < 4


def room(samples, seed):
    response = hiss(0.6, 0.04, seed) * 10 ** (-5 * TIME[: round(0.6 * RATE)])
    response[7 * seed] = 1
    return fftconvolve(samples, response)[: len(samples)] / 2


def stereo(*channels):
    floors = [hiss(SECONDS, 2e-4, seed) for seed in range(len(channels))]
    return sound_file(np.add(channels, floors), subtype="FLOAT")


def turns(leak):
    first, second = A * FIRST_TURNS, B * ~FIRST_TURNS
    return first + leak * second, second + leak * first


SAME = {
    "mono twice": lambda: stereo(A, A),
    "through a codec": lambda: film("mp3", Sound(np.array([A, 0.8 * A]), "libmp3lame", layout="stereo")),
    "opposite polarity": lambda: stereo(A, -A),
    "one far weaker": lambda: stereo(A, A / 30),
    "one silent": lambda: stereo(0 * A, A),
    "spaced microphones": lambda: stereo(room(A, 1), room(A, 2)),
    "a late copy": lambda: stereo(A, np.roll(A, RATE // 3)),
    "a late copy that ends short": lambda: sound_file(
        np.array([A, np.roll(A, 9000)])[:, : round(21.5 * RATE)]
    ),
    "a panned interview": lambda: stereo(*turns(0.45)),
    "music under speech": lambda: stereo(A + music(SECONDS, 1) / 3, A + music(SECONDS, 2, beat_s=0.3) / 3),
    "no speech": lambda: stereo(music(SECONDS), hum(SECONDS)),
    "surround": lambda: film("ac3", Sound(np.array([B, B, A, 0 * A, B, B]), "ac3", 32000, "5.1")),
}
DIFFERENT = {
    "two programmes": (A, B),
    "one much softer": (A, B / 20),
    "with crosstalk": (A + B / 20, B + A / 20),
    "a softer one with crosstalk": (A + B / 50, B / 4 + A / 12),
    "a call": turns(0),
    "a call with bleed": turns(0.1),
    "speech and hum change sides": (
        np.where(TIME < 12, A, hum(SECONDS)),
        np.where(TIME < 12, hum(SECONDS), A),
    ),
}


def handling(data, **options):
    with open_audio(io.BytesIO(data), "tape", channels="auto", **options) as audio:
        for _ in audio.blocks():
            pass
    return audio.channel_handling


@pytest.mark.parametrize("kind", SAME)
def test_the_same_sound_is_mixed_as_ever(kind):
    data = SAME[kind]()
    auto, mix = decode(data, channels="auto"), decode(data)
    assert np.array_equal(auto.samples, mix.samples)
    assert auto.warnings == mix.warnings
    assert handling(data) == "mix"


@pytest.mark.parametrize("kind", DIFFERENT)
def test_different_speech_is_kept_apart(kind):
    data = stereo(*DIFFERENT[kind])
    auto = decode(data, channels="auto")
    assert np.array_equal(auto.samples, decode(data, channels="split").samples)
    assert not auto.warnings
    assert handling(data) == "split"


@pytest.mark.parametrize(
    "noise",
    [3 * hum(SECONDS), hiss(SECONDS, 0.2), music(SECONDS), np.where(TIME < 15, A, 3 * hum(SECONDS))],
    ids=["hum", "hiss", "music", "late hum"],
)
@pytest.mark.parametrize("side", [0, 1])
def test_a_channel_without_speech_is_left_out(noise, side):
    data = stereo(*np.roll([noise, A], side, axis=0))
    auto = decode(data, channels="auto")
    np.testing.assert_allclose(auto.samples, [A], atol=0.002)
    assert f"left out of the mix: {side}" in auto.warnings
    assert handling(data) == "adjusted"


@pytest.mark.parametrize("changes_s", [(14.0,), (2.0, 17.5)])
def test_a_change_of_polarity_is_followed(changes_s):
    signs = (-1) ** np.searchsorted(changes_s, TIME)
    auto = decode(stereo(A, A * signs), channels="auto")
    assert (np.abs(auto.samples[0] - A) > 0.01).sum() < 0.1 * RATE
    assert "polarity" in auto.warnings


def test_a_second_programme_that_starts_late_is_kept_and_the_first_is_not_doubled():
    first, second = decode(stereo(A, np.where(TIME < 17, A, B)), channels="auto").samples
    np.testing.assert_allclose(first, A, atol=0.002)
    np.testing.assert_allclose(second[TIME > 17.3], B[TIME > 17.3], atol=0.002)
    assert np.abs(second[TIME < 16]).max() < 0.002


def test_two_stereo_pairs_are_two_programmes():
    levels = decode(stereo(A, A, B, B), channels="auto").samples.std(axis=1)
    np.testing.assert_allclose(levels, [0.05, 0, 0.05, 0], atol=0.002)


def test_a_part_has_the_channels_of_the_whole():
    data = stereo(A * (TIME < 12), B * (TIME > 12))
    assert len(decode(data, channels="auto", span=(14, 20)).samples) == 1
    part = decode(data, channels=as_before("auto", handling(data)), span=(14, 20), handled=())
    np.testing.assert_allclose(part.samples[1], B[14 * RATE : 20 * RATE], atol=0.002)
    assert len(decode(data, channels="auto", handled=()).samples) == 1


def test_each_track_is_handled_on_its_own():
    tracks = [np.array(pair) for pair in ((A, hum(SECONDS)), (A, B), (B, B))]
    data = film("matroska", *(Sound(track, "flac", layout="stereo") for track in tracks))
    whole = decode(data, channels="auto", track="all")
    np.testing.assert_allclose(whole.samples[:, : len(A)], [A, A, B, B], atol=0.002)
    again = decode(data, channels="auto", track="all", handled=whole.warnings.split("; "))
    assert np.array_equal(again.samples, whole.samples)


def test_a_mono_file_is_read_once():
    signs = []
    decode(sound_file(A), channels="auto", on_progress=lambda: signs.append(1))
    assert not signs
    decode(stereo(A, B), channels="auto", on_progress=lambda: signs.append(1))
    assert signs


@pytest.mark.parametrize("length", [1, 300, 5000])
@pytest.mark.parametrize("level", [0, 1])
def test_very_short_stereo(length, level):
    samples = level * np.array([A, B])[:, RATE : RATE + length]
    assert decode(sound_file(samples), channels="auto").samples.shape[1] == length


def test_memory_does_not_grow_with_length():
    def peak(repeats):
        data = sound_file(np.tile([A, hum(SECONDS)], repeats))
        tracemalloc.start()
        with open_audio(io.BytesIO(data), "tape", channels="auto"):
            size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(10) < 1.1 * peak(2)
