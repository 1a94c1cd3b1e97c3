"""What the release stored opens whole."""

import json
from datetime import datetime
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from jobs.results import connect
from tests.release.frozen import AUDIO, DATA, DATA_0_2, expected, released_part
from tests.support.results import rows

TABLES = expected("tables")


def place(row):
    return row["uri"], row.get("segment"), row.get("position")


def check_rows(found, table):
    released = sorted(TABLES[table], key=place)
    found = [row for row in found if row["uri"].startswith(AUDIO)]
    for row in found:
        if isinstance(row.get("processed_at"), str):
            row["processed_at"] = datetime.fromisoformat(row["processed_at"])
    if table == "recordings":
        released = [row | {"processed_at": datetime.fromisoformat(row["processed_at"])} for row in released]
    assert released
    assert released_part(sorted(found, key=place), released) == released


@pytest.mark.parametrize("table", TABLES)
def test_results_are_read_with_their_checkpoint(real_rehear, table):
    assert f"{AUDIO}/order.wav" in {row["uri"] for row in TABLES[table]} - {
        row["uri"] for row in rows("results", table)
    }
    lines = real_rehear("query", "results", f"FROM {table}", "--format", "json").out.splitlines()
    check_rows(map(json.loads, lines), table)
    with connect("results") as connection:
        assert connection.sql(f"SELECT count(*) FROM {table}").fetchall() == [(len(TABLES[table]),)]


def test_a_new_job_folds_the_checkpoint_and_keeps_every_row_and_column(rehear):
    Path("new.wav").write_text("four new words here")
    assert rehear("transcribe", "new.wav", "--out", "results", "--lattices").status == 0
    assert not list(Path("results/_rehear/checkpoints").iterdir())
    for table in TABLES:
        check_rows(rows("results", table), table)
        assert (
            len({row["uri"] for row in rows("results", table)} - {row["uri"] for row in TABLES[table]}) == 1
        )


def test_new_results_have_the_released_columns_and_types(rehear):
    Path("new.wav").write_text("four new words here")
    assert rehear("transcribe", "new.wav", "--out", "fresh", "--lattices").status == 0
    for table in TABLES:
        released, fresh = (pq.read_table(Path(dest, table)).schema for dest in (DATA / "results", "fresh"))
        assert {field.name: field.type for field in released} == {
            name: fresh.field(name).type for name in released.names
        }


def test_the_job_file_means_the_same(rehear):
    assert rehear("schedule", "add", "nightly", "--job", "calls.toml", "--cron", "@daily").status == 0
    released, stored = (
        json.loads(Path(book, "nightly/schedule.json").read_text())["job"]
        for book in ("schedules", "new-schedules")
    )
    del released["version"]
    assert released_part(stored, released) == released


@pytest.mark.parametrize("release", [DATA, DATA_0_2], ids=["0.1", "0.2"])
def test_every_released_setting_is_taken(release):
    released = expected("settings", release)
    taken = Settings(**released).model_dump(mode="json")
    del released["hmm"]["lm"]  # It is read as `lm`.
    assert released_part(taken, released) == released


def test_the_schedule_book(real_rehear):
    def moments(row):
        return row | {key: row[key] and datetime.fromisoformat(row[key]) for key in ("due", "last_success")}

    lines = real_rehear("schedule", "list", "--store", "schedules", "--format", "json").out.splitlines()
    released = list(map(moments, expected("schedules")))
    assert released_part([moments(json.loads(line)) for line in lines], released) == released


def test_a_released_schedule_runs(rehear, s3):
    s3.client.create_bucket(Bucket="archive")
    s3.put("s3://archive/calls/a.wav", b"the engine room")
    path = Path("schedules/nightly/schedule.json")
    path.write_text(path.read_text().replace("9464", "null"))  # A test has no fixed port.
    assert rehear("schedule", "run", "nightly", "--now", "--store", "schedules").status == 0
    ((text, recipe),) = [(row["text"], row["recipe"]) for row in rows("s3://archive/transcripts")]
    assert (text, "whisper-base" in recipe) == ("the engine room", True)


@pytest.mark.parametrize(
    ("name", "hmm"),
    [("default", {}), ("noise_model", {"method": "iekf", "noise": "dynamic", "noise_model": "hall.npz"})],
)
def test_the_hmm_folder_and_its_noise_model(name, hmm):
    recording = Recording("digits.wav", lambda: open("digits.wav", "rb"))  # noqa: SIM115
    ((_, transcript),) = Transcriber(Settings(model="model", hmm=hmm)).transcribe([recording])
    words = [word for segment in transcript.segments for word in segment.words]
    texts, starts_s, ends_s, _ = zip(*expected("hmm")[name], strict=True)
    assert tuple(word.word for word in words) == texts == ("four", "one", "five", "two")
    assert [word.start_s for word in words] == pytest.approx(starts_s, abs=0.1)
    assert [word.end_s for word in words] == pytest.approx(ends_s, abs=0.1)
