"""A clip is the audio that the recogniser had at that time."""

import io

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from jobs.review import clips
from tests.support.audio_files import media_file, sound_file

RATE = 16000


def noise(seconds, channels=1):
    """Silent at first, so that a varying bit rate varies."""
    samples = np.random.default_rng(0).uniform(-0.3, 0.3, (seconds * RATE, channels)).astype(np.float32)
    samples[: 10 * RATE] = 0
    return samples


def clip_of(uri, duration_s, start_s, *, channel=0, recipe="base"):
    row = {"uri": str(uri), "duration_s": duration_s, "recipe": recipe, "warnings": []}
    return soundfile.read(io.BytesIO(clips.read_clip(row, channel, start_s, start_s + 1)))[0]


FILES = {
    "wav": (lambda sound: sound_file(sound), True),
    "flac": (lambda sound: sound_file(sound, format="FLAC"), True),
    "ogg": (lambda sound: sound_file(sound, format="OGG", subtype="OPUS"), True),
    "vbr.mp3": (lambda sound: sound_file(sound, format="MP3"), True),
    "mp3": (lambda sound: media_file(sound, RATE, "mp3", "libmp3lame"), True),
    "m4a": (lambda sound: media_file(sound, RATE, "mp4", "aac"), True),
    "mka": (lambda sound: media_file(sound, RATE, "matroska", "flac"), True),
    "aac": (lambda sound: media_file(sound, RATE, "adts", "aac"), False),
}


@pytest.mark.parametrize("name", FILES)
def test_seeking_finds_what_decoding_from_the_start_does(name, tmp_path, monkeypatch):
    make, can_seek = FILES[name]
    path = tmp_path / f"a.{name}"
    path.write_bytes(make(noise(26)[:, 0]))
    with path.open("rb") as stream, clips.open_audio(stream, name) as audio:
        whole = np.hstack([block[0] for block in audio.blocks()])
    if can_seek:
        monkeypatch.setattr(clips, "open_audio", None)
    clip = clip_of(path, len(whole) / RATE, 23)
    start_s = 22 + correlate(whole[22 * RATE :], clip, "valid").argmax() / RATE
    assert (len(clip), start_s) == (RATE, pytest.approx(23, abs=0.05))
    assert np.corrcoef(clip, whole[round(start_s * RATE) :][:RATE])[0, 1] > 0.9


@pytest.mark.parametrize("start_s", [12, 23])
def test_a_channel_that_was_transcribed_apart_is_played_apart(tmp_path, start_s):
    sound = noise(26, channels=2)
    soundfile.write(tmp_path / "a.wav", sound, RATE)
    clip = clip_of(tmp_path / "a.wav", 26, start_s, channel=1, recipe="base@0 v2 channels=split")
    assert np.corrcoef(clip, sound[start_s * RATE :][:RATE, 1])[0, 1] > 0.99


@pytest.mark.parametrize("name", ["wav", "flac", "mp3"])
def test_little_of_a_long_recording_is_fetched(s3, name):
    content, uri, fetched = FILES[name][0](noise(200)[:, 0]), f"{s3.new_bucket()}/long.{name}", []
    s3.put(uri, content)

    def count(_, forward):
        fetched.append(len((response := forward()).get_data()))
        return response

    s3.fault = count
    assert len(clip_of(uri, 200, 150)) == RATE
    assert 0 < sum(fetched) < min(len(content) / 3, 1 << 20)
