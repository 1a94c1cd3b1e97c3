"""Every container and fault gives back the speech that went in, at the time at which it went in."""

import shutil
import struct
import subprocess

import numpy as np
import pytest
from scipy.signal import correlate

from asr.errors import AudioError
from tests.support.audio_files import decode, media_file, sound_file
from tests.support.speech import example

SPEECH = example()
SECONDS = len(SPEECH) / 16000
JUNK = np.random.default_rng(0).bytes(5000)


def assert_heard(decoded, start_s=0.5, end_s=7.4, *, shift_s=0.0, slack_s=0.002):
    """That stretch of the speech is in the decoded audio, `shift_s` later than in the original."""
    wanted = SPEECH[round(start_s * 16000) : round(end_s * 16000)]
    first = max(round((start_s + shift_s - 0.4) * 16000), 0)
    near = decoded.samples[0, first : first + len(wanted) + 12800]
    offset = np.argmax(correlate(near, wanted, "valid"))
    assert (first + offset) / 16000 - start_s == pytest.approx(shift_s, abs=slack_s)
    assert np.corrcoef(near[offset : offset + len(wanted)], wanted)[0, 1] > 0.8


def mp3(rate=16000, **options):
    return media_file(example(rate=rate), rate, "mp3", "libmp3lame", **options)


def with_data_size(wave, size):
    at = wave.index(b"data") + 4
    return wave[:at] + struct.pack("<I", size) + wave[at + 4 :]


@pytest.mark.parametrize(
    ("format", "subtype", "rate"),
    [
        *[
            ("WAV", subtype, 8000)
            for subtype in ("ULAW", "ALAW", "GSM610", "IMA_ADPCM", "MS_ADPCM", "G721_32")
        ],
        *[("WAV", subtype, 16000) for subtype in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")],
        *[
            (format, "PCM_16", 44100)
            for format in ("RF64", "WAVEX", "W64", "AIFF", "AU", "CAF", "FLAC", "NIST")
        ],
        ("NIST", "ULAW", 8000),
        ("WAV", "PCM_16", 192000),
        ("OGG", "VORBIS", 22050),
        ("OGG", "OPUS", 48000),
        ("MP3", "MPEG_LAYER_III", 44100),
    ],
)
def test_sound_files(format, subtype, rate):
    decoded = decode(sound_file(example(rate=rate), rate, format, subtype))
    assert_heard(decoded)
    assert (decoded.sample_rate, decoded.channels, decoded.warnings) == (rate, 1, "")
    assert decoded.duration_s == pytest.approx(SECONDS, abs=0.08)
    assert decoded.samples.dtype == np.float32
    assert decoded.samples.std() == pytest.approx(SPEECH.std(), rel=0.1)


@pytest.mark.parametrize(
    ("format", "codec", "rate", "picture"),
    [
        ("ipod", "aac", 16000, None),
        ("ipod", "alac", 16000, None),
        ("adts", "aac", 44100, None),
        ("asf", "wmav2", 44100, None),
        ("webm", "libopus", 48000, None),
        ("mpegts", "mp2", 48000, None),
        ("wav", "libmp3lame", 44100, None),
        ("wav", "g722", 16000, None),
        ("mp4", "aac", 44100, "mpeg4"),
        ("avi", "pcm_u8", 16000, "mpeg4"),
        ("mp3", "libmp3lame", 44100, "png"),
    ],
)
def test_media_files(format, codec, rate, picture):
    decoded = decode(media_file(example(rate=rate), rate, format, codec, picture=picture))
    assert_heard(decoded, slack_s=0.05)
    assert (decoded.sample_rate, decoded.warnings) == (rate, "")


def test_m4a_with_its_index_at_the_end():
    data = media_file(SPEECH, 16000, "ipod", "aac")
    assert data.index(b"moov") > data.index(b"mdat")
    assert_heard(decode(data))


def test_amr():
    if not shutil.which("sox"):
        pytest.skip("needs sox, to encode AMR")
    made = subprocess.run(
        ["sox", "-t", "wav", "-", "-C", "7", "-t", "amr-nb", "-"],
        input=sound_file(example(rate=8000), 8000),
        capture_output=True,
    )
    if made.returncode:
        pytest.skip("this sox cannot encode AMR")
    decoded = decode(made.stdout)
    # AMR does not keep the waveform, so levels are compared.
    sent, received = example(rate=8000), decoded.samples[0, ::2]
    envelopes = [samples[:60000].reshape(-1, 800).std(axis=1) for samples in (sent, received)]
    assert np.corrcoef(*envelopes)[0, 1] > 0.95
    assert (decoded.duration_s, decoded.warnings) == (pytest.approx(SECONDS, abs=0.03), "")


@pytest.mark.parametrize("name", ["a.mp3", "a.RAW", "a", "a.WAV", "a.m3u8", "a.gsm", "http://a/b?c#d"])
def test_the_name_does_not_matter(name):
    assert_heard(decode(sound_file(SPEECH, format="FLAC"), name))
    assert_heard(decode(mp3(), name))


@pytest.mark.parametrize(
    ("name", "subtype", "rate"),
    [
        *[("a.ulaw", "ULAW", 8000), ("a.AL", "ALAW", 8000), ("a.gsm", "GSM610", 8000)],
        *[("a.sln#t=0,7.5", "PCM_16", 8000), ("a.sln16", "PCM_16", 16000), ("a.sln44", "PCM_16", 44100)],
        ("a.vox", "VOX_ADPCM", 8000),
    ],
)
def test_headerless_telephone_files_go_by_their_extension(name, subtype, rate):
    assert_heard(decode(sound_file(example(rate=rate)[: round(7.8 * rate)], rate, "RAW", subtype), name))


@pytest.mark.parametrize(
    ("name", "codec", "rate", "bit_rate"),
    [
        ("a.g722", "g722", 16000, 64000),
        ("a.g723", "g723_1", 8000, 6300),
        ("a.g726", "g726le", 8000, 32000),
        ("a.g726-24", "g726le", 8000, 24000),
    ],
)
def test_headerless_telephone_codecs(name, codec, rate, bit_rate):
    data = media_file(example(rate=rate), rate, codec, codec, bit_rate=bit_rate)
    assert_heard(decode(data, name), slack_s=0.01)


@pytest.mark.parametrize(
    ("mark", "kind"), [(b"\x03ds2", "DS2"), (b"\x03enc", "encrypted DS2"), (b"\x02dss", "DSS")]
)
def test_a_dictation_that_cannot_be_decoded_is_named(mark, kind):
    with pytest.raises(AudioError, match=f"memo: this is an? {kind}"):
        decode(mark + bytes(22_000), "memo")


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT", "ULAW", "GSM610", "IMA_ADPCM"])
@pytest.mark.parametrize(
    ("size", "warning"),
    [(0, "no length"), (0xFFFFFFFF, "no length"), (1200, "too small"), (10**8, "cut short")],
)
def test_wav_with_a_wrong_data_size(subtype, size, warning):
    decoded = decode(with_data_size(sound_file(example(rate=8000), 8000, subtype=subtype), size))
    assert_heard(decoded)
    assert decoded.duration_s == pytest.approx(SECONDS, abs=0.08)
    assert warning in decoded.warnings


@pytest.mark.parametrize("riff_size", [0, 36, 0xFFFFFFFF])
@pytest.mark.parametrize("data_size", [0, 2 * len(SPEECH)])
def test_wav_with_a_wrong_riff_size(riff_size, data_size):
    wave = with_data_size(sound_file(SPEECH), data_size)
    assert_heard(decode(b"RIFF" + struct.pack("<I", riff_size) + wave[8:]))


def test_rf64_whose_sizes_were_never_filled_in():
    wave = sound_file(SPEECH, format="RF64")
    decoded = decode(wave[:20] + bytes(24) + wave[44:])
    assert_heard(decoded)
    assert "no length" in decoded.warnings


@pytest.mark.parametrize(
    "tag", [b"LIST" + struct.pack("<I", 400) + b"INFO" + b"x" * 396, b"TAG" + b"x" * 125]
)
def test_tags_after_wav_data_are_not_audio(tag):
    decoded = decode(sound_file(SPEECH) + tag)
    assert (decoded.duration_s, decoded.warnings) == (SECONDS, "")


@pytest.mark.parametrize(
    ("format", "subtype"), [("WAV", None), ("OGG", "VORBIS"), ("OGG", "OPUS"), ("MP3", None)]
)
def test_files_joined_end_to_end(format, subtype):
    decoded = decode(2 * sound_file(SPEECH, format=format, subtype=subtype))
    assert_heard(decoded)
    assert_heard(decoded, shift_s=SECONDS, slack_s=0.2)


@pytest.mark.parametrize(
    ("format", "subtype"),
    [
        *[(format, None) for format in ("WAV", "AIFF", "AU", "NIST", "FLAC", "MP3")],
        ("OGG", "VORBIS"),
        ("OGG", "OPUS"),
    ],
)
def test_truncated_files(format, subtype):
    data = sound_file(SPEECH, format=format, subtype=subtype)
    decoded = decode(data[: len(data) * 3 // 4 + 1])
    assert_heard(decoded, end_s=4.5)
    assert "cut short" in decoded.warnings


def test_ogg_streams_of_different_rates_in_a_row():
    second = sound_file([example(rate=44100)] * 2, 44100, "OGG")
    decoded = decode(sound_file(SPEECH, format="OGG") + second)
    assert_heard(decoded)
    assert_heard(decoded, shift_s=SECONDS)


@pytest.mark.parametrize("format", ["WAV", "FLAC"])
def test_an_id3_tag_before_another_format(format):
    assert_heard(decode(b"ID3\3\0\0\0\0\1\0" + bytes(128) + sound_file(SPEECH, format=format)))


def test_truncated_matroska():
    data = media_file(SPEECH, 16000, "matroska", "aac")
    decoded = decode(data[: len(data) * 3 // 4])
    assert_heard(decoded, end_s=4.5, slack_s=0.07)
    assert "cut short" in decoded.warnings


def test_flac_of_unknown_length():
    data = bytearray(sound_file(SPEECH, format="FLAC"))
    data[22:26] = bytes(4)
    decoded = decode(bytes(data))
    assert_heard(decoded)
    assert decoded.duration_s == pytest.approx(SECONDS)
    assert "no length" in decoded.warnings


@pytest.mark.parametrize(("format", "subtype"), [("FLAC", None), ("OGG", "VORBIS")])
def test_times_hold_after_a_damaged_stretch(format, subtype):
    data = sound_file(np.tile(SPEECH, 4), format=format, subtype=subtype)
    middle = len(data) // 2
    decoded = decode(data[:middle] + JUNK + data[middle + len(JUNK) :])
    assert_heard(decoded)
    assert_heard(decoded, shift_s=3 * SECONDS, slack_s=0.04)
    assert decoded.warnings


def test_vbr_mp3_without_a_header_is_read_to_its_end():
    # The loud start has a high bit rate, from which a decoder guesses too short a length.
    loud = np.random.default_rng(0).uniform(-0.5, 0.5, 44100)
    data = sound_file(
        np.r_[loud, np.zeros(441000), example(rate=44100)], 44100, "MP3", bitrate_mode="VARIABLE"
    )
    assert b"Xing" in data[:100]
    decoded = decode(data[data.index(b"\xff\xfb", 4) :])
    assert_heard(decoded, shift_s=11, slack_s=0.03)
    assert decoded.warnings == ""


@pytest.mark.parametrize(
    "junk",
    [np.random.default_rng(1).bytes(200_000), bytes(5000), b"<html>Bad gateway</html>" * 50],
    ids=["random", "zeros", "text"],
)
def test_mp3_with_junk_in_the_middle(junk):
    data = mp3(44100)
    middle = len(data) // 2
    decoded = decode(data[:middle] + junk + data[middle:])
    assert_heard(decoded, end_s=3.5)
    assert_heard(decoded, start_s=4.5, slack_s=0.15)
    assert "damaged" in decoded.warnings


def test_mp3_that_starts_mid_frame():
    assert_heard(decode(mp3(44100)[1001:]), start_s=1.0, slack_s=0.2)


def test_mp3_with_a_tag_at_its_end_is_not_damaged():
    assert decode(mp3() + b"TAG" + bytes(125)).warnings == ""


def test_mp3_that_changes_rate():
    bare = {"write_xing": "0", "id3v2_version": "0"}
    first = mp3(44100, options=bare)
    decoded = decode(first + mp3(22050, options=bare))
    assert_heard(decoded, slack_s=0.03)
    assert_heard(decoded, shift_s=decode(first).duration_s, slack_s=0.06)
    assert "changes" in decoded.warnings


def test_a_gap_in_the_timestamps_becomes_silence():
    data = media_file(SPEECH, 16000, "matroska", "flac", start_of=lambda pts: pts + 480000 * (pts > 64000))
    decoded = decode(data)
    assert_heard(decoded, end_s=3.5)
    assert_heard(decoded, start_s=4.5, shift_s=30)
    assert "gaps" in decoded.warnings


def test_audio_that_starts_after_the_picture_keeps_the_video_time():
    data = media_file(SPEECH, 16000, "matroska", "flac", picture="mpeg4", start_of=lambda pts: pts + 48000)
    assert_heard(decode(data), shift_s=3)
