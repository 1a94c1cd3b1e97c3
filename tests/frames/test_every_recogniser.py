"""The same job through every recogniser, and the same guarantees on its tables."""

import json
from collections import defaultdict
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pytest
import soundfile

from asr.language.text import word_key
from jobs.review.archive import Archive
from tests.conftest import ROOT
from tests.support.command import run_command
from tests.support.results import by_name, rows, table_files
from tests.support.thread_fleet import open_thread_pool

PARAKEETS = Path(__file__).with_name("models")
MODELS = {
    "whisper": "tiny",
    "hmm": ROOT / "tests/release/data/model",
    "granite": "ibm-granite/granite-speech-5.0-470m-turboctc",
    "wav2vec2": "facebook/wav2vec2-base-960h",
    "parakeet-ctc": PARAKEETS / "parakeet-ctc",
    "parakeet-tdt": PARAKEETS / "parakeet-tdt",
}
LATE_S, PAUSE_S = 4.0, 32.0


@pytest.fixture
def rehear(monkeypatch, capsys):
    """The command in this process, with real recognisers on threads. Gives its status and output."""
    monkeypatch.setattr("jobs.execution.dispatch.open_pool", open_thread_pool)

    def run(*arguments):
        done = run_command(capsys, *arguments)
        return done.status, done.out, done.err

    return run


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Also the spans in which each recording has speech."""
    folder = tmp_path_factory.mktemp("archive")
    digits, rate = soundfile.read(ROOT / "tests/release/data/digits.wav")
    random, length_s = np.random.default_rng(0), len(digits) / rate
    late, pause = (random.normal(0, 0.005, round(seconds * rate)) for seconds in (LATE_S, PAUSE_S))
    soundfile.write(folder / "twice.wav", np.concatenate([late, digits, pause, digits]), rate)
    soundfile.write(folder / "noisy.wav", digits + random.normal(0, digits.std() / 3, len(digits)), rate)
    soundfile.write(folder / "silent.wav", np.zeros(rate), rate)
    (folder / "torn.mp3").write_bytes(b"not audio at all" * 100)
    starts_s = {"twice.wav": (LATE_S, LATE_S + length_s + PAUSE_S), "noisy.wav": (0,)}
    return folder, {name: [(start, start + length_s) for start in own] for name, own in starts_s.items()}


def by_segment(dest, table):
    grouped = defaultdict(list)
    for row in rows(dest, table):
        grouped[row["uri"], row["segment"]].append(row)
    return grouped


def check_segment(segment, words, arcs):
    assert segment["text"] == " ".join(word["word"] for word in words) == segment["alternatives"][0]["text"]
    assert (segment["start_s"], segment["end_s"]) == (words[0]["start_s"], words[-1]["end_s"])
    assert segment["confidence"] == pytest.approx(np.mean([word["confidence"] for word in words]))
    assert segment["passes"] > 1 or segment["first_pass_text"] == segment["text"]
    assert len({each["text"] for each in segment["alternatives"]}) == len(segment["alternatives"]) <= 3
    assert 0 < sum(each["posterior"] for each in segment["alternatives"]) <= 1 + 1e-6
    for word in words:
        assert word["start_s"] < word["end_s"] and 0 < word["confidence"] < 1
        assert word["alternatives"][0]["word"] == word["word"]
        assert sum(each["posterior"] for each in word["alternatives"]) <= 1 + 1e-6
    flow = defaultdict(float)
    for arc in arcs:
        assert arc["source"] < arc["target"]
        flow[arc["source"]] -= arc["posterior"]
        flow[arc["target"]] += arc["posterior"]
    assert [flow[node] for node in sorted(flow)] == pytest.approx([-1, *[0] * (len(flow) - 2), 1], abs=1e-4)
    assert {word_key(word["word"]) for word in words} <= {word_key(arc["word"]) for arc in arcs}


@pytest.mark.parametrize(
    ("family", "engine"), [*product(MODELS, ["auto"]), *product(sorted(MODELS.keys() - {"hmm"}), ["torch"])]
)
def test_a_job_keeps_its_guarantees(family, engine, rehear, archive, tmp_path):
    if engine == "torch":
        pytest.importorskip("torch", reason="needs the `gpu` extra")
    (tmp_path / "job.toml").write_text(f'engine = "{engine}"')
    (folder, speech), dest = archive, tmp_path / "results"
    job = "transcribe", folder, "--out", dest, "--model", MODELS[family], "--language", "en", "--workers", 1
    job += "--lattices", "--nbest", 3, "--second-pass", "always", "--export", "srt,json,ctm,slf"
    job += "--job", tmp_path / "job.toml"
    status, _, errors = rehear(*job)
    assert status == 3, errors

    recordings = by_name(dest)
    statuses = {name: row["status"] for name, row in recordings.items()}
    assert statuses == {"twice.wav": "ok", "noisy.wav": "ok", "silent.wav": "no_speech", "torn.mp3": "failed"}
    segments, words, lattices = (by_segment(dest, table) for table in ("segments", "words", "lattices"))
    assert segments.keys() == words.keys() == lattices.keys()
    for key, (segment,) in segments.items():
        check_segment(segment, words[key], lattices[key][0]["arcs"])
    assert {segment["passes"] for (uri, _), (segment,) in segments.items() if "noisy" in uri} == {2}

    for name, spans in speech.items():
        row = recordings[name]
        own = [word for word in rows(dest, "words") if word["uri"] == row["uri"]]
        assert row["text"] == " ".join(word["word"] for word in own)
        assert row["languages"] == ["en"] and 0 < row["confidence"] < 1 and 0 < row["expected_wer"] < 1
        assert all(before["end_s"] <= after["start_s"] + 1e-6 for before, after in pairwise(own))
        inside = [sum(a - 0.3 <= w["start_s"] and w["end_s"] <= b + 0.3 for w in own) for a, b in spans]
        assert min(inside) > 0 and sum(inside) == len(own)
        for suffix in ("srt", "json", "ctm", "slf"):
            assert any(file.stat().st_size for file in (dest / "exports").rglob(f"{name[:-4]}*.{suffix}"))

    surest = max(rows(dest, "words"), key=lambda word: word["confidence"])
    status, hits, _ = rehear("search", dest, surest["word"], "--no-sound", "--format", "json")
    assert any(
        hit["uri"] == surest["uri"] and hit["start_s"] < surest["end_s"] and surest["start_s"] < hit["end_s"]
        for hit in map(json.loads, hits.splitlines())
    )
    assert Archive(str(dest)).recording(recordings["twice.wav"]["uri"]).segments
    files = table_files(dest, "words")
    assert "Nothing to transcribe" in rehear(*job)[2] and table_files(dest, "words") == files
