import io
from functools import cache

import numpy as np
import pytest

from asr.audio import open_audio
from asr.errors import AudioError
from asr.segmentation import cut_windows
from tests.support.audio_files import decode, media_file, sound_file
from tests.support.sounds import RATE, hiss, silence
from tests.support.speech import example

SPEECH = np.tile(example(), 8) + hiss(8 * len(example()) / RATE, 0.002)
SEEKABLE = {
    "wav": lambda: sound_file(SPEECH),
    "flac": lambda: sound_file(SPEECH, format="FLAC"),
    "vorbis": lambda: sound_file(SPEECH, format="OGG"),
    "opus": lambda: sound_file(SPEECH, format="OGG", subtype="OPUS"),
    "m4a": lambda: media_file(SPEECH, RATE, "mp4", "aac"),
    "mkv": lambda: media_file(SPEECH, RATE, "matroska", "flac"),
}
OTHERS = {
    "mp3": lambda: media_file(SPEECH, RATE, "mp3", "libmp3lame"),
    "vbr mp3": lambda: sound_file(SPEECH, format="MP3", bitrate_mode="VARIABLE"),
    "aac": lambda: media_file(SPEECH, RATE, "adts", "aac"),
    "ts": lambda: media_file(SPEECH, RATE, "mpegts", "mp2"),
    "gsm in wav": lambda: sound_file(SPEECH, subtype="GSM610"),
    "wav cut short": lambda: sound_file(SPEECH)[:-1001],
    "joined oggs": lambda: b"".join(sound_file(half, format="OGG") for half in np.array_split(SPEECH, 2)),
}


@cache
def recording(kind):
    return (SEEKABLE | OTHERS)[kind]()


@pytest.mark.parametrize("kind", SEEKABLE | OTHERS)
@pytest.mark.parametrize("span", [(0, 3.5), (1.25, 2.0), (33.5, 41.0), (40.0, None)])
def test_a_span_is_that_part_of_the_whole(kind, span):
    whole, part = decode(recording(kind)), decode(recording(kind), span=span)
    expected = whole.samples[0, round(span[0] * RATE) : span[1] and round(span[1] * RATE)]
    assert part.samples.shape[1] == pytest.approx(len(expected), abs=16)
    assert part.duration_s == pytest.approx(len(expected) / RATE, abs=0.001)
    # Matroska's times are in milliseconds.
    match = np.correlate(expected[:8032], part.samples[0, 16:8016]).max()
    assert match == pytest.approx(expected[16:8016] @ expected[16:8016], rel=0.01)
    assert set(part.warnings) <= set(whole.warnings)


@pytest.mark.parametrize("kind", ["wav", "flac", "m4a", "mkv"])
def test_what_lies_before_a_span_is_not_read(kind):
    class Counting(io.BytesIO):
        count = 0

        def read(self, size):
            data = super().read(size)
            self.count += len(data)
            return data

    stream = Counting(recording(kind))
    with open_audio(stream, "talk", span=(45, 46)) as audio:
        assert sum(block.size for block in audio.blocks()) == RATE
    assert stream.count < 0.6 * len(recording(kind))


@pytest.mark.parametrize("kind", SEEKABLE | OTHERS)
def test_a_span_beyond_the_file_is_refused(kind):
    with pytest.raises(AudioError, match="talk: the recording ends before 500 s"):
        decode(recording(kind), "talk", span=(500, 510))


@pytest.mark.parametrize("span", [(-1, 2), (3, 3), (3, 1), (float("nan"), None), (1e300, None)])
def test_an_impossible_span_is_refused(span):
    with pytest.raises(AudioError, match="talk: no recording has a part"):
        decode(recording("wav"), "talk", span=span)


def test_a_span_that_overruns_the_end_has_a_warning():
    assert decode(sound_file(hiss(3)), span=(1, 3.01)).warnings == ""
    assert "ends at 3.0 s" in decode(sound_file(hiss(3)), span=(1, 9)).warnings


@pytest.mark.parametrize("speed", [0.5, 1, 2])
def test_windows_keep_the_times_of_the_file(speed):
    data = sound_file(np.r_[silence(20), example(), silence(8)], round(RATE / speed))
    with open_audio(io.BytesIO(data), "tape", span=(12 * speed, None), speed=speed) as audio:
        (window,) = cut_windows(audio.blocks(), start_s=audio.start_s, speed=audio.speed)
    assert window.source_time(window.speech[0][0]) / speed == pytest.approx(20.4, abs=0.2)
    assert audio.duration_s / speed == pytest.approx(16 + len(example()) / RATE, abs=0.001)
