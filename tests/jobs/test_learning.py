"""A job expects the terms in DEST's corrections, and keeps them nowhere."""

import shlex
from itertools import count

import pytest

from jobs.execution.detached import _job_argument
from jobs.execution.redacting import add_span
from jobs.results.corrections import Corrections
from jobs.spec import build_spec
from tests.jobs.test_redaction import correct
from tests.support import stand_in
from tests.support.results import by_name
from tests.support.traces import traces


@pytest.fixture
def taught(archive, transcribe, dest, monkeypatch):
    """Runs a job with one new recording, and gives what its workers were taught."""
    archive.put("a.wav", "please ask Conco about the invoice")
    transcribe()
    correct(dest, "a.wav", (0, 3), "please ask Okonkwo")
    seen, numbers, load = [], count(), stand_in.Transcriber.__init__
    monkeypatch.setattr(
        stand_in.Transcriber,
        "__init__",
        lambda self, own, **keys: seen.append(own) or load(self, own, **keys),
    )

    def run(*flags, start=transcribe):
        archive.put(f"{(number := next(numbers))}.wav", f"call {'again ' * number}")
        assert start(*flags).status == 0
        return [each[:2] for each in seen[-1].lessons]

    return run


def test_learning_redoes_nothing_and_can_be_turned_off(taught, dest):
    first = by_name(dest)["a.wav"]
    assert taught() == [("Okonkwo", ("conco",))]
    assert taught("--no-learn-terms") == []
    assert by_name(dest)["a.wav"] == first
    assert {row["recipe"] for row in by_name(dest).values()} == {first["recipe"]}


def test_scheduled_and_submitted_jobs_are_taught(taught, rehear, archive, dest, tmp_path, monkeypatch):
    monkeypatch.setenv("REHEAR_SCHEDULES", str(tmp_path / "book"))
    assert rehear("schedule", "add", "night", archive.folder, "--out", dest, "--cron", "@daily").status == 0
    assert taught("schedule", "run", "--now", start=rehear) == [("Okonkwo", ("conco",))]
    for learns in (True, False):
        spec = build_spec({"sources": [str(archive.folder)], "out": str(dest), "learn_terms": learns}, None)
        assert bool(taught("transcribe", *shlex.split(_job_argument(spec)), start=rehear)) == learns


def test_a_redo_is_taught_too(taught):
    assert taught("--redo-below", "0.99", "--redo-model", stand_in.STRONG_MODEL) == [("Okonkwo", ("conco",))]


@pytest.mark.parametrize("way", ["undo", "erase", "redact", "mark"])
def test_what_is_taken_back_is_forgotten(way, taught, rehear, dest, tmp_path):
    assert taught()
    row, flags = by_name(dest)["a.wav"], ()
    if way == "undo":
        Corrections(str(dest)).rewrite([row["uri"]])
    elif way == "erase":
        assert rehear("erase", dest, "--recording", row["uri"], "--yes").status == 0
    elif way == "mark":
        add_span(str(dest), row["uri"], 0, 2, 3)
    else:
        (terms := tmp_path / "terms.txt").write_text("Okonkwo\n")
        flags = "--redact-terms", terms
    assert taught(*flags) == []
    assert not traces(dest, ["okonkwo"])
