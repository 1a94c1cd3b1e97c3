"""The release's command lines, flags and metric names keep working."""

import csv
import json
import shutil
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import pyarrow.parquet as pq
import pytest
import soundfile
from typer.core import TyperCommand

from cluster.metrics import serve_metrics
from jobs.spec import load_spec
from tests.release.frozen import AUDIO, DATA_0_2, command_lines, expected
from tests.support.processes import free_port
from tests.support.results import by_name, rows
from tests.support.speech import EXAMPLES

METRICS = """
    rehear_recordings_total{status="ok"} rehear_recordings_total{status="no_speech"}
    rehear_recordings_total{status="failed"} rehear_recordings_pending rehear_audio_seconds_total
    rehear_stage_seconds{stage="write"} rehear_stage_seconds{stage="download"}
    rehear_second_pass_segments_total rehear_word_confidence_bucket{le="0.5"} rehear_word_confidence_count
    rehear_word_confidence_sum rehear_shards{state="running"} rehear_shards{state="queued"}
    rehear_shards{state="done"} rehear_shards{state="failed"} rehear_workers rehear_actor_restarts_total
    rehear_last_progress_timestamp_seconds rehear_last_success_timestamp_seconds{schedule="manual"}
"""


def put(name, content):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def run_section(rehear, section):
    """Each line's output, by the line."""
    outputs = {}
    for arguments in command_lines(section):
        done = rehear(*arguments)
        assert getattr(done, "status", 0) == 0, (arguments, done.err)
        outputs[" ".join(arguments)] = done.out
    return outputs


def test_jobs(rehear, s3):
    shutil.rmtree("results")
    put("examples/manifest.csv", (EXAMPLES / "manifest.csv").read_text())
    for name in ("ferry.ogg", "library.flac", "order.wav"):
        put(f"examples/audio/{name}", f"this is {name}")
    put("calls/a.wav", "hard to hear !confidence=0.5")
    put("names.txt", "engine\n")
    for bucket in ("archive", "bucket"):
        s3.client.create_bucket(Bucket=bucket)
    s3.put("s3://archive/calls/a.wav", b"the engine room")
    outputs = run_section(rehear, "jobs")
    assert "this is order.wav" in outputs["query out SELECT text, confidence FROM recordings"]
    assert json.loads(by_name("out")["library.flac"]["metadata"]) == {"condition": "clean"}
    assert "s3://archive/calls/a.wav" in outputs["search s3://archive/transcripts engine room"]
    (hit,) = pq.read_table("hits.parquet").to_pylist()
    assert hit.keys() >= {"term", "uri", "channel", "start_s", "end_s", "score", "context"}
    assert (hit["term"], hit["start_s"], hit["end_s"]) == ("engine", 1, 2)
    (redone,) = rows("results")
    assert "whisper-small" in redone["recipe"]
    assert "whisper-base" in redone["base_recipe"]


def test_schedules(rehear):
    listing = run_section(rehear, "schedules")["schedule list"]
    assert all(text in listing for text in ("nightly", "Europe/Paris", "s3://archive/transcripts"))


def test_reading_results(real_rehear):
    shutil.copytree("results", "out")
    put("examples/manifest.csv", (EXAMPLES / "manifest.csv").read_text().replace("audio/", f"{AUDIO}/"))
    outputs, tables = run_section(real_rehear, "results"), expected("tables")
    texts = {Path(row["uri"]).stem: row["text"] for row in tables["recordings"] if row["status"] != "failed"}
    assert {path.stem for path in Path("subtitles").glob("*.srt")} == texts.keys()
    assert all(word in Path("subtitles/order.srt").read_text() for word in texts["order"].split())
    assert len(list(Path("lattices").glob("*.slf"))) == len(tables["lattices"])
    assert "broken.wav" in Path("report.html").read_text()
    assert "<svg" in Path("reliability.svg").read_text()
    by_condition = outputs["eval out --ref examples/manifest.csv --by condition --plot reliability.svg"]
    assert "telephone at 15 dB" in by_condition
    counted = outputs["query out SELECT count(*) FROM words --format csv"]
    assert counted.split()[-1] == str(len(tables["words"]))
    assert f"{AUDIO}/ferry.ogg" in outputs["search results harbor engine room"]


def test_the_hmm_and_spotting(real_rehear, s3):
    shutil.rmtree("results")
    Path("hall.npz").unlink()
    digits, library = Path("digits.wav").read_bytes(), (EXAMPLES / "audio/library.flac").read_bytes()
    put("recordings/digits.wav", digits)
    put("archive/library.flac", library)
    put("names.txt", "library\n")
    for name in ("text.txt", "more.txt", "held-out.txt"):
        put(name, "one two three\nthree two one\n")
    Path("machine-hall").mkdir()
    soundfile.write("machine-hall/hum.wav", np.random.default_rng(0).normal(0, 0.01, 40_000), 8000)
    samples, rate = soundfile.read("digits.wav")
    _, start_s, end_s, _ = expected("hmm")["default"][2]
    soundfile.write("name.wav", samples[int(start_s * rate) : int((end_s + 0.2) * rate)], rate)
    s3.client.create_bucket(Bucket="bucket")
    s3.put("s3://bucket/calls/digits.wav", digits)
    outputs = run_section(real_rehear, "hmm")
    assert [row["text"] for row in rows("results")] == ["four one five two"]
    assert "W=five" in Path("lattices/digits.0.slf").read_text()
    assert "\\3-grams:" in Path("lm.arpa").read_text()
    assert np.load("hall.npz").files
    assert "library.flac" in outputs["spot archive/ --keywords names.txt --out spotted"]
    hits = csv.DictReader(Path("hits.csv").read_text().splitlines())
    best = max(hits, key=lambda hit: float(hit["score"]))
    assert (best["term"], float(best["start_s"])) == ("name", pytest.approx(start_s, abs=0.15))


@pytest.fixture
def parse(rehear, monkeypatch):
    """The values that a line's command would be called with."""
    calls = []
    monkeypatch.setattr(TyperCommand, "invoke", lambda _, context: calls.append(context.params))

    def parsed(arguments):
        done = rehear(*arguments)
        assert done.status == 0, done.err
        return calls.pop()

    return parsed


@pytest.mark.parametrize("arguments", command_lines("parsed"), ids=" ".join)
def test_costly_lines_are_understood(parse, arguments):
    values = parse(arguments)
    if "--out" in arguments:
        assert str(values["out"]) == arguments[arguments.index("--out") + 1]
    if values.get("sources"):
        flags = {key: values[key] for key in ("out", "model", "calibration", "address") if values[key]}
        assert load_spec(None, flags | {"sources": list(values["sources"])}).address == values["address"]


@pytest.mark.parametrize("command", expected("flags") | expected("flags", DATA_0_2))
def test_every_flag_is_still_known(rehear, command):
    flags = [*expected("flags").get(command, ()), *expected("flags", DATA_0_2)[command]]
    done = rehear(*command.split(), "--help")
    assert done.status == 0
    for flag in set(flags) - set(done.out.replace(",", " ").split()):  # It may live on as a hidden one.
        assert "No such option" not in rehear(*command.split(), flag, "--help").err


def test_metric_names(rehear):
    put("a.wav", "some words")
    assert rehear("transcribe", "a.wav", "--out", "out").status == 0
    port = free_port()
    with serve_metrics(port, "127.0.0.1", 0), urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
        served = {line.split()[0] for line in answer.read().decode().splitlines()}
    assert set(METRICS.split()) <= served
