"""What follows damage or a joint is all there, at its time."""

import numpy as np
import pytest

from tests.audio.test_formats import SECONDS, SPEECH, assert_heard
from tests.support.audio_files import decode, media_file, sound_file
from tests.support.speech import example

TALK = np.tile(example(rate=44100), 4)
BARE = {"write_xing": "0", "id3v2_version": "0"}
FRAGMENTED = {"movflags": "empty_moov+default_base_moof", "frag_duration": "2000000"}
STREAMS = {
    "mp3": lambda: media_file(TALK, 44100, "mp3", "libmp3lame"),
    "vbr mp3": lambda: sound_file(TALK, 44100, "MP3", bitrate_mode="VARIABLE"),
    "bare mp3": lambda: media_file(TALK, 44100, "mp3", "libmp3lame", options=BARE),
    "mp2": lambda: media_file(TALK, 44100, "mp2", "mp2"),
}
FILLS = {"zeros": bytes, "ones": lambda size: b"\xff" * size, "random": np.random.default_rng(0).bytes}


@pytest.fixture(scope="module")
def streams():
    return {kind: make() for kind, make in STREAMS.items()}


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("fill", FILLS)
def test_times_hold_after_overwritten_stretches(streams, kind, fill):
    data = bytearray(streams[kind])
    for start, size in ((len(data) // 4, 900), (len(data) // 2, 20_000)):
        data[start : start + size] = FILLS[fill](size)
    decoded = decode(bytes(data))
    assert_heard(decoded, shift_s=3 * SECONDS, slack_s=0.06)
    assert "damaged" in decoded.warnings
    assert_heard(decode(bytes(data), span=(3 * SECONDS, None)), slack_s=0.06)


@pytest.mark.parametrize("kind", ["mp3", "vbr mp3"])
def test_the_header_tells_how_much_is_missing(streams, kind):
    data, middle = streams[kind], len(streams[kind]) // 2
    assert_heard(decode(data[:middle] + data[middle + 20_000 :]), shift_s=3 * SECONDS, slack_s=0.06)


@pytest.mark.parametrize("kind", ["mp3", "vbr mp3", "bare mp3"])
def test_junk_between_frames_takes_no_time(streams, kind):
    data, middle = streams[kind], len(streams[kind]) // 2
    assert_heard(decode(data[:middle] + bytes(20_000) + data[middle:]), shift_s=3 * SECONDS, slack_s=0.06)


def test_a_missing_end_is_not_put_down_to_damage(streams):
    data = streams["mp3"]
    decoded = decode(data[:20_000] + bytes(8000) + data[28_000 : len(data) * 5 // 8])
    assert_heard(decoded, shift_s=SECONDS, slack_s=0.06)


@pytest.mark.parametrize(
    ("format", "codec", "options"),
    [
        ("mp4", "aac", FRAGMENTED),
        ("mp4", "aac", None),
        ("webm", "libopus", {"live": "1"}),
        ("webm", "libopus", None),
    ],
)
def test_a_recorder_that_was_restarted(format, codec, options):
    part = media_file(SPEECH, 16000, format, codec, options=options)
    decoded, part_s = decode(part * 3), decode(part).duration_s
    for count in range(3):
        assert_heard(decoded, shift_s=count * part_s, slack_s=0.1)


def test_a_recorder_that_was_restarted_in_the_middle_of_a_fragment():
    part = media_file(SPEECH, 16000, "mp4", "aac", options=FRAGMENTED)
    broken = part[: len(part) * 5 // 8]
    assert_heard(decode(broken + part), shift_s=decode(broken).duration_s, slack_s=0.1)
