"""Surround sound is mixed for its dialogue; channels without labels count alike."""

import numpy as np
import pytest

from tests.support.audio_files import Sound, decode, film, sound_file
from tests.support.sounds import hiss, music
from tests.support.speech import example

LENGTH = 48000
SPEECH = example()[:LENGTH] / 2
MUSIC = music(3) * SPEECH.std() / music(3).std()
RUMBLE = 0.2 * np.sin(2 * np.pi * 50 * np.arange(LENGTH) / 16000)
FIVE_ONE = [MUSIC, MUSIC, SPEECH, RUMBLE, MUSIC, MUSIC]


def speech_share(samples):
    """Of the power, at the best delay."""
    return np.correlate(samples, SPEECH[:-4000]).max() ** 2 / (SPEECH @ SPEECH) / (samples @ samples)


@pytest.mark.parametrize(
    ("format", "codec", "layout", "channels"),
    [
        *[(format, "pcm_s16le", "5.1", FIVE_ONE) for format in ("wav", "w64", "caf", "mov")],
        *[(format, "aac", "5.1", FIVE_ONE) for format in ("mp4", "mpegts")],
        *[(format, "flac", "5.1(side)", FIVE_ONE) for format in ("flac", "matroska")],
        ("ogg", "libopus", "5.1", FIVE_ONE),
        ("wav", "pcm_s16le", "7.1", [*FIVE_ONE, MUSIC, MUSIC]),
        ("flac", "flac", "3.1", FIVE_ONE[:4]),
        ("flac", "flac", "6.0", [MUSIC, MUSIC, SPEECH, MUSIC, MUSIC, MUSIC]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_dialogue_survives_the_music(format, codec, layout, channels):
    decoded = decode(film(format, Sound(np.array(channels), codec, layout=layout)))
    assert speech_share(decoded.samples[0]) > 0.4 > 2 * speech_share(np.mean(channels, axis=0))
    assert decoded.warnings == ""


@pytest.mark.parametrize("channel", range(6))
def test_no_channel_is_lost(channel):
    channels = np.zeros((6, LENGTH))
    channels[channel] = SPEECH
    assert speech_share(decode(film("wav", Sound(channels, "pcm_s16le", layout="5.1"))).samples[0]) > 0.7


@pytest.mark.parametrize("format", ["WAV", "FLAC", "AIFF"])
@pytest.mark.parametrize("count", [2, 3, 4, 6, 8])
def test_channels_without_labels_count_alike(format, count):
    channels = np.array([hiss(1, seed=seed) for seed in range(count)])
    mixed = decode(sound_file(channels, format=format)).samples[0]
    np.testing.assert_allclose(mixed, channels.mean(axis=0), atol=1e-4)
