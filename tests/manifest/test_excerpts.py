"""A NeMo manifest's `offset` and `duration`, and the limit on a manifest's lines."""

import io
import json

import numpy as np
import pytest
import soundfile

from asr.errors import InputError
from jobs.planning.manifest import read_manifest, reader
from jobs.storage.excerpts import split_excerpt
from tests.jobs.conftest import running_s3, s3  # noqa: F401
from tests.support.command import run_command
from tests.support.results import rows
from tests.support.speech import example
from tests.support.thread_fleet import open_thread_pool


def row_of(**cells):
    (row,) = read_manifest("/m/a.jsonl", json.dumps(cells).encode())
    return row


@pytest.mark.parametrize(
    ("cells", "fragment", "span"),
    [
        ({"offset": 12.5, "duration": 7.5}, "#t=12.5,20", (12.5, 20)),
        ({"offset": 0, "duration": "0.1"}, "#t=0,0.1", (0, 0.1)),
        ({"offset": 100, "duration": None}, "#t=100", (100, None)),
        ({"offset": -0.0, "duration": 0}, "#t=0", (0, None)),
        ({"offset": None, "duration": 7.5}, "", None),
    ],
)
def test_an_offset_names_a_part(cells, fragment, span):
    row = row_of(audio_filepath="a.wav", **cells)
    assert (row.uri, split_excerpt(row.uri)) == (f"/m/a.wav{fragment}", ("/m/a.wav", span))


def test_other_manifests_keep_their_offsets_as_metadata():
    row = row_of(path="a.wav", offset=2, duration=300)
    assert (row.uri, row.metadata) == ("/m/a.wav", {"offset": "2", "duration": "300"})


@pytest.mark.parametrize("cell", [-1, "soon", "nan", "inf", [1]])
def test_a_wrong_offset_is_named(cell):
    with pytest.raises(InputError, match=r"a\.jsonl, line 1: `offset` is .*Give seconds"):
        row_of(audio_filepath="a.wav", offset=cell)


def test_a_file_whose_name_looks_like_a_part_is_a_file(tmp_path):
    (path := tmp_path / "a.wav#t=1,2").touch()
    assert split_excerpt(str(path)) == (str(path), None)


def test_a_long_line_is_refused_before_the_rest_is_read(monkeypatch):
    monkeypatch.setattr(reader, "MAX_LINE_BYTES", 2 << 20)
    stream = io.BytesIO(b"path\na.wav\n" + b"x" * (20 << 20))
    with pytest.raises(InputError, match=r"a\.csv, line 3: a line may have 2 MB"):
        list(read_manifest("/m/a.csv", stream))
    assert stream.tell() < 5 << 20


@pytest.mark.parametrize("in_s3", [False, True])
def test_parts_are_transcribed_scored_and_not_done_twice(tmp_path, monkeypatch, capsys, s3, in_s3):  # noqa: F811
    monkeypatch.setattr("jobs.execution.dispatch.open_pool", open_thread_pool)
    library = example("library.flac")
    soundfile.write(
        path := tmp_path / "tape.flac", np.r_[example("order.wav")[:64000], library, library], 16000
    )
    if in_s3:
        s3.put(path := f"{s3.new_bucket()}/tape.flac", (tmp_path / "tape.flac").read_bytes())
    text = (
        "The library opens every morning and closes late in the evening. "
        "Please return your books to the desk near the front door."
    )
    length_s = len(library) / 16000
    parts = [
        {"audio_filepath": str(path), "offset": offset_s, "duration": length_s, "text": text}
        for offset_s in (4, 4 + length_s)
    ]
    (manifest := tmp_path / "nemo.json").write_text("\n".join(map(json.dumps, parts)))
    job = "transcribe", manifest, "--out", tmp_path / "out", "--model", "tiny", "--prune", "--export", "txt"
    assert run_command(capsys, *job).status == 0
    first = rows(tmp_path / "out")
    assert [row["duration_s"] for row in first] == pytest.approx([length_s] * 2, abs=0.01)
    starts_s = sorted(
        word["start_s"] for word in rows(tmp_path / "out", "words") if "library" in word["word"]
    )
    assert starts_s == pytest.approx([4.5, 4.5 + length_s], abs=0.5)
    assert len(list((tmp_path / "out/exports").glob("*.txt"))) == 2
    scores = run_command(capsys, "eval", tmp_path / "out", "--ref", manifest, "--format", "json").out
    assert json.loads(scores)["wer"] < 0.1
    assert run_command(capsys, *job).status == 0
    assert rows(tmp_path / "out") == first
