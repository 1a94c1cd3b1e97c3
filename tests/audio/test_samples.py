"""Channels, levels and streaming."""

import io
import tracemalloc

import numpy as np
import pytest
import soxr

from asr.audio import open_audio, read_audio
from tests.support.audio_files import decode, media_file, sound_file
from tests.support.sounds import hiss
from tests.support.speech import EXAMPLES, example

SPEECH = example()


def decode_floats(samples, **options):
    return decode(sound_file(samples, subtype="FLOAT"), **options)


def test_opposite_polarity_does_not_cancel():
    decoded = decode_floats([SPEECH, -SPEECH])
    np.testing.assert_allclose(decoded.samples[0], SPEECH, atol=1e-6)
    assert "polarity" in decoded.warnings


def test_polarity_that_turns_midway():
    speech = np.resize(SPEECH, 320000)
    decoded = decode_floats([np.r_[speech, speech], np.r_[speech, -speech]])
    np.testing.assert_allclose(decoded.samples[0], np.r_[speech, speech], atol=1e-6)


@pytest.mark.parametrize("offset", [0.0, 0.2])
def test_a_dead_channel_is_left_out(offset):
    decoded = decode_floats([np.full_like(SPEECH, offset), SPEECH])
    np.testing.assert_allclose(decoded.samples[0], SPEECH, atol=1e-6)
    assert decoded.warnings == "dead channels were left out of the mix: 0"


def test_two_talkers_are_mixed_or_split():
    call = np.stack([SPEECH, SPEECH[::-1]])
    mixed, split = decode_floats(call), decode_floats(call, channels="split")
    np.testing.assert_allclose(mixed.samples[0], call.mean(axis=0), atol=1e-6)
    np.testing.assert_array_equal(split.samples, call)
    assert (mixed.channels, mixed.warnings, split.warnings) == (2, "", "")


@pytest.mark.parametrize(("format", "channels"), [("WAV", 24), ("OGG", 2), ("OGG", 10)])
def test_split_keeps_every_channel_through_resampling(format, channels):
    samples = np.zeros((channels, 16000), np.float32)
    samples[-1] = example(rate=8000)[:16000]
    decoded = decode(sound_file(samples, 8000, format), channels="split")
    assert decoded.samples.shape == (channels, 32000)
    assert np.argmax(decoded.samples.std(axis=1)) == channels - 1


def test_split_survives_a_change_from_stereo_to_mono():
    decoded = decode(
        sound_file([SPEECH, SPEECH], format="MP3") + sound_file(SPEECH, format="MP3"), channels="split"
    )
    assert decoded.samples.shape[0] == 2
    assert decoded.samples[0, -len(SPEECH) :].std() == pytest.approx(SPEECH.std(), rel=0.1)


def test_nan_and_infinity_do_not_spread():
    samples = example(rate=8000).copy()
    samples[[100, 9000, 20000, 30000]] = np.nan, np.inf, -np.inf, 1e30
    decoded = decode(sound_file(samples, 8000, subtype="FLOAT"))
    assert np.corrcoef(decoded.samples[0, : len(SPEECH) - 1], SPEECH[:-1])[0, 1] > 0.9
    assert "NaN" in decoded.warnings


def test_floats_on_the_integer_scale():
    np.testing.assert_allclose(decode_floats(SPEECH * 32768).samples[0], SPEECH, atol=1e-6)


@pytest.mark.parametrize(("gain", "warning"), [(20, "clipped"), (0.002, "very quiet")])
def test_extreme_levels_are_kept_and_named(gain, warning):
    samples = (SPEECH * gain).clip(-1, 1)
    decoded = decode_floats(samples)
    np.testing.assert_array_equal(decoded.samples[0], samples)
    assert warning in decoded.warnings


def test_resampling_in_blocks_equals_resampling_at_once():
    samples = np.tile(example(rate=44100), 5)
    decoded = decode(sound_file(samples, 44100, subtype="FLOAT"))
    np.testing.assert_allclose(decoded.samples[0], soxr.resample(samples, 44100, 16000), atol=1e-4)


def test_read_audio_at_another_rate():
    np.testing.assert_allclose(
        read_audio(EXAMPLES / "audio/library.flac", 8000), example(rate=8000), atol=1e-4
    )


@pytest.mark.parametrize("format", ["wav", "matroska"])
def test_memory_does_not_grow_with_length(format):
    def peak(seconds):
        stream = io.BytesIO(media_file(hiss(seconds), 16000, format, "pcm_s16le"))
        tracemalloc.start()
        with open_audio(stream, "long") as audio:
            assert sum(block.shape[1] for block in audio.blocks()) == seconds * 16000
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak_bytes

    assert peak(300) < 1.2 * peak(50)
