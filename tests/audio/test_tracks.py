"""Tracks are found by number or language, and keep the time line of their container."""

import numpy as np
import pytest

from asr.audio import parse_track
from asr.errors import AudioError
from tests.audio.test_formats import assert_heard
from tests.support.audio_files import Sound, decode, film, sound_file
from tests.support.sounds import hiss, music
from tests.support.speech import example

SPEECH = example()
DUBBED = film(
    "matroska",
    Sound(np.stack([music(3)] * 2), "flac", layout="stereo", language="eng"),
    Sound(example(rate=48000), "flac", 48000, language="fre", start_s=12),
    Sound(hiss(1), "flac"),
    picture_s=22,
)
CONTAINERS = [
    ("mpegts", "aac"),
    ("mpeg", "mp2"),
    ("vob", "mp2"),
    ("matroska", "flac"),
    ("mp4", "aac"),
    ("flv", "aac"),
]


@pytest.mark.parametrize("start_s", [3, 40])
@pytest.mark.parametrize(("format", "codec"), CONTAINERS)
def test_late_audio_keeps_the_time_of_the_picture(format, codec, start_s):
    decoded = decode(film(format, Sound(SPEECH, codec, start_s=start_s), picture_s=start_s + 12))
    assert_heard(decoded, shift_s=start_s, slack_s=0.1)
    assert decoded.warnings == ""


@pytest.mark.parametrize(("picture_s", "shift_s"), [(40, 30), (4, 0)], ids=["a pause", "a new clock"])
def test_a_leap_in_a_broadcast_is_a_pause_if_the_picture_runs_on(picture_s, shift_s):
    decoded = decode(film("mpegts", Sound(SPEECH, "mp2", pause=(4, 30)), picture_s=picture_s))
    assert_heard(decoded, start_s=4.8, shift_s=shift_s, slack_s=0.1)


def test_a_truncated_film_with_late_audio_is_cut_short():
    data = film("matroska", Sound(SPEECH, "flac", start_s=15), picture_s=24)
    assert "cut short" in decode(data[: len(data) * 3 // 4]).warnings


@pytest.mark.parametrize("track", ["2", " 02 ", "fr", "FRA", "fre", "fr-CA", "fr_FR", "French", "français"])
def test_a_track_by_number_or_language(track):
    decoded = decode(DUBBED, track=track)
    assert_heard(decoded, shift_s=12)
    assert (decoded.sample_rate, decoded.warnings) == (48000, "")


def test_without_a_choice_a_warning_lists_the_tracks():
    assert "only track 1 of 3" in (warnings := decode(DUBBED).warnings)
    assert "1 (eng), 2 (fre), 3 (no language)" in warnings


@pytest.mark.parametrize("track", ["4", "de"])
def test_a_missing_track_is_an_error_that_lists_the_tracks(track):
    with pytest.raises(AudioError, match=rf"^a.mkv: there is no .*{track};.* 1 \(eng\), 2 \(fre\), 3 "):
        decode(DUBBED, "a.mkv", track=track)


@pytest.mark.parametrize(("channels", "rows"), [("mix", 3), ("split", 4)])
def test_all_tracks_lie_on_one_time_line(channels, rows):
    together = decode(DUBBED, track="all", channels=channels)
    alone = [row for track in "123" for row in decode(DUBBED, track=track, channels=channels).samples]
    assert (len(together.samples), together.channels, together.warnings) == (rows, 4, "")
    assert together.duration_s == pytest.approx(12 + len(SPEECH) / 16000, abs=0.01)
    for row, expected in zip(together.samples, alone, strict=True):
        np.testing.assert_array_equal(row, np.pad(expected, (0, len(row) - len(expected))))


@pytest.mark.parametrize("format", ["mpeg", "mpegts"])
@pytest.mark.parametrize("track", ["2", "all"])
def test_a_second_track_that_starts_late_in_a_broadcast(format, track):
    data = film(format, Sound(music(30), "mp2"), Sound(SPEECH, "mp2", start_s=20), picture_s=60)
    decoded = decode(data, track=track)
    assert_heard(decoded._replace(samples=decoded.samples[-1:]), shift_s=20, slack_s=0.1)


def test_an_empty_track_does_not_fail_the_others():
    data = film("matroska", Sound(SPEECH[:1600], "flac", start_s=60), Sound(SPEECH, "flac"), picture_s=62)
    decoded = decode(data[: len(data) * 9 // 10], track="all")
    assert_heard(decoded._replace(samples=decoded.samples[1:]))
    assert not decoded.samples[0].any()
    assert "track 1: left silent" in decoded.warnings


@pytest.mark.parametrize("data", [sound_file(SPEECH), film("mp4", Sound(SPEECH))], ids=["wav", "mp4"])
def test_one_untagged_track_is_in_any_language(data):
    for track in ("1", "all", "de", "Japanese"):
        np.testing.assert_array_equal(decode(data, track=track).samples, decode(data).samples)
    with pytest.raises(AudioError, match=r"no audio track 2; the file has: 1 \(no language\)"):
        decode(data, track="2")


@pytest.mark.parametrize("text", ["", "0", "-1", "1.5", "1,2", "en,fr", "commentary", "und"])
def test_what_is_not_a_track(text):
    with pytest.raises(ValueError, match="a number counted from 1"):
        parse_track(text)
