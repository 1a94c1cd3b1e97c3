"""What is not audio, is past a limit or cannot be read."""

import bz2
import gzip
import io
import lzma
import socket
import struct
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asr.audio import containers, open_audio, read_audio
from asr.errors import AudioError
from jobs.planning.sidecars import is_sidecar
from tests.support.audio_files import decode, media_file, sound_file
from tests.support.speech import EXAMPLES, example

SPEECH = example()
SHORT = SPEECH[:24000]
WHOLE_FILES = [
    *(sound_file(SHORT, format=format) for format in ("WAV", "FLAC", "OGG", "MP3", "AIFF", "NIST")),
    *(media_file(SHORT, 16000, format, "aac") for format in ("ipod", "matroska", "mpegts")),
]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        pytest.param(b"", "empty", id="empty"),
        pytest.param(b"Minutes of the meeting\n" * 100, "not audio", id="text"),
        pytest.param(b"RIFF\0\0\0\0WAVEjunk", "header is damaged", id="header"),
        pytest.param(bytes(100_000), "not audio", id="zeros"),
        pytest.param(sound_file(SPEECH[:0]), "holds no audio", id="no samples"),
        pytest.param(media_file(SPEECH, 16000, "ipod", "aac")[:20000], "index is missing", id="no index"),
        pytest.param(sound_file(np.zeros((65, 100))), "65 channels", id="channels"),
        pytest.param(sound_file(SHORT, 1), "1 Hz", id="low rate"),
        pytest.param(sound_file(SHORT, 2_000_000), "2000000 Hz", id="high rate"),
    ],
)
def test_the_error_names_the_file_and_the_cause(data, cause):
    with pytest.raises(AudioError, match=f"^call.wav: .*{cause}"):
        decode(data, "call.wav")


@pytest.mark.parametrize("seed", range(20))
def test_random_bytes_are_not_audio(seed):
    with pytest.raises(AudioError):
        decode(np.random.default_rng(seed).bytes(1000 * 2 ** (seed % 10)), "a.mp3")


def test_too_long_a_recording_is_refused_on_opening():
    data = bytearray(sound_file(SHORT, 8000, "FLAC"))
    data[22:26] = struct.pack(">I", 101 * 3600 * 8000)
    with pytest.raises(AudioError, match="100 hours"), open_audio(io.BytesIO(data), "long.flac"):
        pass


@pytest.mark.parametrize("format", [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_tar_is_called_an_archive(format, compress, tmp_path):
    (tmp_path / "a.mp3").write_bytes(sound_file(SHORT, format="MP3"))
    with tarfile.open(tmp_path / "calls", "w", format=format) as archive:
        archive.add(tmp_path / "a.mp3", "ID3.mp3")
    with pytest.raises(AudioError, match=r"^calls.mp3: this is an archive .*unpack"):
        decode(compress((tmp_path / "calls").read_bytes()), "calls.mp3")


def test_audio_whose_first_bytes_add_up_like_a_tars_is_read():
    content = bytearray(sound_file(np.zeros(16000), format="WAV", subtype="PCM_16"))
    surplus = 256 + sum(struct.unpack_from("512b", content))
    content[400 : 400 + surplus // 128] = b"\x80" * (surplus // 128)
    content[511] = -(surplus % 128) % 256
    assert tarfile.TarInfo.frombuf(bytes(content[:512]), "utf-8", "replace")
    assert containers.archive_kind(bytes(content)) is None
    decode(bytes(content), "quiet.wav")


def test_a_zip_is_called_an_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "calls.zip", "w") as archive:
        archive.writestr("a.mp3", sound_file(SHORT, format="MP3"))
    with pytest.raises(AudioError, match=r"an archive \(zip\)"):
        read_audio(tmp_path / "calls.zip")


def test_a_missing_file(tmp_path):
    with pytest.raises(AudioError, match="No such file"):
        read_audio(tmp_path / "gone.wav")


@pytest.mark.parametrize("recognised", [True, False], ids=["by its text", "by FFmpeg's guards alone"])
@pytest.mark.parametrize(
    "playlist",
    [
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:9,\n{url}\n#EXT-X-ENDLIST\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXT-X-MEDIA-SEQUENCE:0\n#EXTINF:9,\n{path}\n#EXT-X-ENDLIST\n",
        "ffconcat version 1.0\nfile library.flac\n",
        "[playlist]\nFile1={url}\n",
        '<?xml version="1.0"?><MPD profiles="urn:mpeg:dash:profile:full:2011"><BaseURL>{url}</BaseURL></MPD>',
    ],
    ids=["hls address", "hls file", "concat", "pls", "dash"],
)
def test_a_playlist_opens_nothing(playlist, recognised, monkeypatch):
    monkeypatch.chdir(EXAMPLES / "audio")
    if not recognised:
        monkeypatch.setattr(containers, "is_playlist", lambda head: False)
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.mp3"
        text = playlist.format(url=url, path=EXAMPLES / "audio/library.flac")
        with pytest.raises(AudioError, match="playlist" if recognised else "not audio"):
            decode(text.encode(), "list.m3u8")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


class BreakingStream(io.BytesIO):
    """Fails once a share of its bytes has been read, as a connection may."""

    def __init__(self, data, share):
        super().__init__(data)
        self.left = share * len(data)

    def read(self, size=-1):
        data = super().read(size)
        self.left -= len(data)
        if self.left < 0:
            raise ConnectionResetError("reset by peer")
        return data


@pytest.mark.parametrize("share", [0, 0.02, 0.7])
@pytest.mark.parametrize("format", ["WAV", "FLAC", "OGG", "MP3"])
def test_a_failed_read_is_not_taken_for_the_end_of_the_file(format, share):
    stream = BreakingStream(sound_file(np.tile(SPEECH, 3), format=format), share)
    with pytest.raises(ConnectionResetError), open_audio(stream, "a") as audio:
        list(audio.blocks())


@pytest.mark.parametrize("data", WHOLE_FILES, ids=range(len(WHOLE_FILES)))
@given(
    changes=st.lists(st.tuples(st.integers(0, 700), st.integers(0, 255)), max_size=8), keep=st.floats(0, 1)
)
def test_damage_gives_finite_samples_or_an_audio_error(data, changes, keep):
    damaged = bytearray(data)
    for position, value in changes:
        damaged[position] = value
    try:
        with open_audio(io.BytesIO(damaged[: round(len(data) * keep**0.3)]), "a") as audio:
            assert all(np.isfinite(block).all() for block in audio.blocks())
    except AudioError as error:
        assert str(error).startswith("a: ")


def test_sidecars():
    assert all(map(is_sidecar, ["a/b.TXT", "cover.jpg", "x/.DS_Store", "x/._a.wav", "a.wav.md5", "README"]))
    assert not any(map(is_sidecar, ["a.WAV", "notes.txt/call", "log", "a.2024", "a.bin", ".hidden.mp3"]))
