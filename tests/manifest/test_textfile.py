import codecs

import pytest

from asr.errors import InputError
from asr.support.textfile import decode_text, read_lines

WESTERN = "path,text\nréunion.wav,Le café où Müller a dîné était fermé\n"


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850"],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings(encoding, ending):
    assert decode_text(WESTERN.replace("\n", ending).encode(encoding), "a.csv") == WESTERN


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("é.wav", "cp1252"),
        ("Hélène", "cp1252"),
        ("Núñez, Peña", "cp1252"),
        ("Dvořák, Čapek", "cp1250"),
        ("It’s “fine” – £5", "cp1252"),
        ("Straße, señor, São João", "cp1252"),
        ("Było miło, dziękuję", "cp1250"),
        ("a.wav,我们今天开会讨论这个问题", "gb18030"),
        ("a.wav,Съешь ещё этих мягких французских булок, да выпей же чаю", "cp1251"),
        ("a.wav,今日は会議の録音を文字に起こします。", "cp932"),
    ],
)
def test_a_code_page_is_never_guessed_in_silence(text, encoding, caplog):
    assert decode_text(f"plain\n{text}".encode(encoding), "a.csv") == f"plain\n{text}"
    assert f"a.csv is not UTF-8, so it is read as {encoding}" in caplog.text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (WESTERN.encode() + b"caf\xe9\n", "line 3: the characters cannot be decoded"),
        (codecs.BOM_UTF8 + b"a\ncaf\xe9\n", "line 2: the characters cannot be decoded"),
        (b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0", "not a text file"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(data, message):
    with pytest.raises(InputError, match=f"a.csv.*{message}"):
        decode_text(data, "a.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("plain_bytes", [(1 << 16) - 12, 1 << 20])
def test_a_late_accent_decides_too(encoding, plain_bytes):
    text = "a" * plain_bytes + WESTERN
    assert decode_text(text.encode(encoding), "a.csv") == text


def test_lines_keep_their_numbers(tmp_path):
    (tmp_path / "a.txt").write_bytes("one\r\n\r\nthree\u2028still three\r\n\x1a".encode())
    assert read_lines(tmp_path / "a.txt") == ["one", "", "three\u2028still three"]
    with pytest.raises(InputError, match=r"gone\.txt: cannot be read"):
        read_lines(tmp_path / "gone.txt")
