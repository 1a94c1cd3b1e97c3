"""What is far too large, or no language model, is refused without being held."""

import gzip
import tracemalloc

import pytest

from asr.errors import InputError
from asr.language.arpa import read_arpa
from asr.pipeline.language_models import check_language_model
from asr.pipeline.registry import prepare
from asr.settings import Settings

HEADER = b"\\data\\\nngram 1=9999999\n\n\\1-grams:\n"


@pytest.mark.parametrize("read", [check_language_model, read_arpa])
@pytest.mark.parametrize("suffix", ["", ".gz"])
@pytest.mark.parametrize(
    ("start", "filling", "cause"),
    [
        (b"", b"some other text\n", "not an ARPA file"),
        (b"", b"one long line...", "not an ARPA file"),
        (b"", bytes(range(240, 256)), "not an ARPA file"),
        (HEADER, b"one long line...", "line 5: it has more than 100,000 characters"),
        (HEADER, b"some other text\n", "line 5: expected a log probability"),
    ],
)
def test_a_large_file_that_is_no_arpa_model(tmp_path, read, suffix, start, filling, cause):
    block, path = filling * (1 << 19), tmp_path / f"lm{suffix}"
    if suffix:
        path.write_bytes(gzip.compress(start) + gzip.compress(block) * 128)
    else:
        with open(path, "wb") as file:
            file.write(start + block)
            file.truncate(1 << 30)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_model_that_is_longer_than_its_checked_opening_is_read(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("asr.language.arpa._OPENING_BYTES", 201)
    words = ["<s>", "</s>", *(f"é{number}" for number in range(50))]
    grams = "".join(f"-1.7\t{word}\r\n" for word in words)
    (path := tmp_path / "lm").write_text(f"\\data\\\nngram 1=52\n\\1-grams:\n{grams}\\end\\\n", encoding)
    assert check_language_model(path) and sorted(read_arpa(path).words) == sorted(words)


def test_a_vocabulary_has_a_limit():
    assert prepare(Settings(model="tiny", vocabulary=["term"] * 100_000))
    with pytest.raises(InputError, match="5,000,000 terms, and the most is 100,000"):
        prepare(Settings(model="tiny", vocabulary=["term"] * 5_000_000))
