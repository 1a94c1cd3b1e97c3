"""What release 0.2 stored opens whole. `make_fixtures_0_2.py` says what each recording stands for."""

import hashlib
import json
import shutil
from datetime import datetime
from pathlib import Path

import duckdb
import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from tests.release.frozen import DATA_0_2, expected, released_part
from tests.support.results import rows

CALLS = "s3://archive/calls"
TABLES = expected("tables", DATA_0_2)
UNCHANGED = ("doubled", "order", "talk")
"""`apart` has a voice a channel, and 0.2 saw `retagged` and `replaced` change."""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, s3):
    shutil.copytree(DATA_0_2, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    s3.client.create_bucket(Bucket="archive")
    s3.client.delete_object(Bucket="archive", Key="calls/a.wav")  # 0.1's tests leave it.
    for path in Path("audio").iterdir():
        s3.put(f"{CALLS}/{path.name}", path.read_bytes())
    yield
    for path in Path("audio").iterdir():  # 0.1's tests use the same bucket.
        s3.client.delete_object(Bucket="archive", Key=f"calls/{path.name}")


def lines(rehear, *arguments):
    return [json.loads(line) for line in rehear(*arguments, "--format", "json").out.splitlines()]


def comparable(found, names=UNCHANGED):
    """The rows of those recordings, in order, with moments in place of their spellings."""
    found = [
        row | {key: datetime.fromisoformat(row[key]) for key in row if key.endswith("_at") and row[key]}
        for row in found
        if Path(row["uri"]).stem in names
    ]
    assert found
    place = ("uri", "segment", "position", "start_s", "speaker")
    return sorted(found, key=lambda row: [row.get(key) for key in place])


def check_tables(rehear):
    for table, released in TABLES.items():
        found, released = comparable(lines(rehear, "query", "results", f"FROM {table}")), comparable(released)
        if table == "recordings":  # 0.2 summed a corrected one's confidences in another order.
            released = [row | {"confidence": pytest.approx(row["confidence"], rel=1e-14)} for row in released]
        assert released_part(found, released) == released, table


def test_results_corrections_and_names_are_read(real_rehear):
    check_tables(real_rehear)


@pytest.mark.parametrize("is_indexed_anew", [False, True])
def test_a_search_finds_the_same(real_rehear, is_indexed_anew, monkeypatch):
    if is_indexed_anew:
        monkeypatch.setattr("jobs.search.index.upkeep.LEAST_INDEXED_BYTES", 0)
        real_rehear("index", "results")
    found = comparable(lines(real_rehear, "search", "results", "Zebulon", "river"))
    released = comparable(expected("hits", DATA_0_2))
    assert found == [hit | {"score": pytest.approx(hit["score"], abs=0.05)} for hit in released]


def test_the_schedules_next_night_keeps_what_people_did(real_rehear):
    path = Path("schedules/nightly/schedule.json")
    path.write_text(path.read_text().replace("/srv/archive", str(Path.cwd())))
    real_rehear("schedule", "run", "nightly", "--now", "--store", "schedules")
    check_tables(real_rehear)
    texts = {path.stem: path.read_text() for path in Path("results/exports").glob("*.txt")}
    for name in UNCHANGED:
        assert texts[name] == (DATA_0_2 / f"results/exports/{name}.txt").read_text()
    assert texts["retagged"].startswith("Ada: Zebulon: The library opens")
    assert "\nBruno: Please return" in texts["retagged"]
    assert not {"Zebulon:", "Ada:", "Bruno:", "library"} & set(texts["replaced"].split())
    assert "Ada: Zebulon: The morning train was late again," in texts["apart"]
    assert texts["apart"].count("morning train") == 1

    (query,) = expected("examples", DATA_0_2)["review"]
    corrected = duckdb.connect().sql(query.replace("DEST", "results")).fetchall()
    holders = sorted(Path(row[0]).stem for row in corrected if "Zebulon" in row[-1])
    assert holders == sorted([*UNCHANGED, "apart", "retagged"])


def test_the_schedule_book(real_rehear):
    def moments(row):
        return row | {key: row[key] and datetime.fromisoformat(row[key]) for key in ("last_success",)}

    found = lines(real_rehear, "schedule", "list", "--store", "schedules")
    released = [moments(row) for row in expected("schedules", DATA_0_2)]
    for row in released:
        del row["due"]  # The book was written at a time that this machine's clock may not have reached.
    assert released_part(list(map(moments, found)), released) == released


def test_the_fine_tuned_folder_hears_the_same_and_its_results_stand(real_rehear):
    base, updates, released = (
        find_checkpoint("tiny").folder,
        np.load("updates.npz"),
        expected("tuned", DATA_0_2),
    )
    weights = load_file(base / "model.safetensors")
    for name in {key.partition("/")[0] for key in updates}:
        weights[f"model.{name}"] += updates[f"{name}/up"] * updates[f"{name}/down"]
    save_file(weights, "tuned/model.safetensors", metadata={"format": "pt"})
    assert hashlib.sha256(Path("tuned/model.safetensors").read_bytes()).hexdigest() == released["sha256"]
    for name in ("tokenizer.json", "generation_config.json"):
        shutil.copyfile(base / name, Path("tuned", name))

    recording = Recording("order.wav", lambda: open("audio/order.wav", "rb"))  # noqa: SIM115
    ((_, transcript),) = Transcriber(Settings(model="tuned")).transcribe([recording])
    words = [word for segment in transcript.segments for word in segment.words]
    assert not transcript.warnings
    assert [word.word for word in words[:4]] == [word[0] for word in released["words"][:4]]
    assert transcript.confidence == pytest.approx(np.mean([word[-1] for word in released["words"]]), abs=0.05)

    real_rehear("transcribe", f"{CALLS}/order.wav", "--out", "tuned-results", "--model", "tuned")
    assert rows("tuned-results")[0]["job_id"] == rows(DATA_0_2 / "tuned-results")[0]["job_id"]
