"""Redaction and erasure beside delivered exports, corrections and moves."""

import shutil

import pytest

from asr.errors import InputError
from jobs.execution.redacting import add_span
from jobs.results.speaker_names import speaker_corrections
from jobs.review.archive import Archive
from tests.jobs.test_redaction import correct
from tests.support import stand_in
from tests.support.results import by_name, rows
from tests.support.traces import traces

CALL = "hello there my card is 4111 1111 and the harbour at dawn was calm"
COLUMN = ("--redact-columns", "caller name")


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def text(dest, name):
    return " ".join(each.text for each in Archive(str(dest)).recording(by_name(dest)[name]["uri"]).segments)


@pytest.fixture
def job(rehear, archive, dest):
    archive.put("a.wav", CALL)
    archive.put("b.wav", "good day from the garden")
    manifest = archive.put("calls.csv", "path,Caller-Name\na.wav,Quentin Ray\nb.wav,Ada\n")
    return lambda *flags: rehear("transcribe", manifest, "--out", dest, "--export", "srt,parquet", *flags)


def test_turning_redaction_on_keeps_the_edits_in_delivered_files_and_their_copies(job, dest):
    job()
    edit(dest / "exports/a.srt", "dawn", "dusk")
    assert "is kept as" in job("--model", "strong").err
    edit(dest / "exports/a.srt", "calm", "still")
    edit(dest / "exports/b.srt", "garden", "garden of Ada")
    assert job("--model", "strong", "--redact", "numbers", *COLUMN).status == 0
    assert text(dest, "a.wav").endswith("at dusk was still")
    assert "dusk" in (dest / "exports/a.srt").read_text()
    assert text(dest, "b.wav").endswith("[NAME]") and not traces(dest, ("4111 1111", "of ada"))


def test_a_reviewers_span_keeps_the_edits_in_a_delivered_file(job, dest):
    job()
    edit(dest / "exports/a.srt", "dawn", "dusk")
    add_span(str(dest), by_name(dest)["a.wav"]["uri"], None, 9.1, 9.9)
    assert "[REDACTED] at dusk" in (dest / "exports/a.srt").read_text() and not traces(dest, ["harbour"])


def test_an_edited_file_that_cannot_be_imported_stops_a_redaction(job, dest):
    job()
    (dest / "exports/a.srt").write_text(notes := "my notes")
    refused = job("--redact", "numbers")
    with pytest.raises(InputError, match="move it away"):
        add_span(str(dest), by_name(dest)["a.wav"]["uri"], None, 9.1, 9.9)
    assert refused.status == 1 and "a.srt" in refused.err and (dest / "exports/a.srt").read_text() == notes


def test_the_next_job_redacts_a_named_columns_value_in_a_correction(job, dest):
    job(*COLUMN)
    correct(dest, "a.wav", (0, 3), "hello Quentin my")
    assert job().status == 0 and not traces(dest, ["quentin"])
    assert text(dest, "a.wav").startswith("hello [NAME] my") and rows(dest, "redactions")
    assert "Redacting" not in job().err


def test_a_secret_that_was_typed_beside_a_tag_is_silenced_and_later_speakers_stay(job, archive, dest):
    archive.put("b.wav", "call 5551234 thanks or else try sicks heaven ate today")
    job("--redact", "numbers,names")
    correct(dest, "b.wav", (0, 10), "call [NUMBER] thanks or else try [NUMBER] today")
    correct(dest, "b.wav", (0, 3), "Maria Lopez", speaker_corrections)
    assert job().status == 0 and not traces(dest, ["heaven"])
    assert any(each["start_s"] <= 6 and each["end_s"] >= 9 for each in by_name(dest)["b.wav"]["silenced"])
    assert rows(dest, "speaker_corrections")[0]["text"] == "Maria Lopez" and "Redacting" not in job().err


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_secret_that_a_redo_finds_leaves_corrections_and_reports(job, rehear, dest, monkeypatch, is_killed):
    job("--redact", "numbers")
    correct(dest, "b.wav", (0, 5), "good evening from the garden")
    rehear("report", dest, "--to", dest / "report.html")
    made = stand_in.make_transcript

    def heard_better(words, *others, **options):
        return made(["5551234" if word == "garden" else word for word in words], *others, **options)

    monkeypatch.setattr(stand_in, "make_transcript", heard_better)
    if is_killed:
        with monkeypatch.context() as killed:
            killed.setattr("jobs.execution.run.clear_traces", lambda *_: None)
            job("--model", "strong")
        assert traces(dest, ["garden"])
    assert job("--model", "strong").status == 0
    assert text(dest, "b.wav") == "good evening from the [NUMBER]" and not traces(dest, ["garden"])


def test_erasing_by_a_redacted_column_is_refused(job, rehear, dest):
    job(*COLUMN)
    for where in ("\"caller name\" = 'Ada'", "metadata->>'Caller-Name' <> 'Ada'"):
        refused = rehear("erase", dest, "--where", where, "--yes")
        assert refused.status == 1 and "--recording" in refused.err and len(rows(dest)) == 2
    assert "Erased 1" in rehear("erase", dest, "--where", "text LIKE '%garden%'", "--yes").err


def test_an_erasure_reaches_what_was_delivered_before_a_relocation(job, rehear, archive, dest, tmp_path):
    job()
    moved = shutil.move(archive.folder, tmp_path / "moved")
    assert rehear("relocate", dest, archive.folder, moved).status == 0
    assert rehear("erase", dest, "--recording", f"{moved}/a.wav", "--yes").status == 0
    assert not traces(dest, ("harbour", "a.wav", "quentin")) and (dest / "exports/b.srt").exists()


def test_delivered_files_keep_names_and_edits_through_a_relocation(
    transcribe, rehear, archive, dest, tmp_path
):
    archive.put("2020/a.wav", CALL)
    transcribe("--export", "srt")
    edit(file := dest / "exports/2020/a.srt", "dawn", "dusk")
    rehear("relocate", dest, archive.folder, moved := shutil.move(archive.folder, tmp_path / "new"))
    assert "dawn" in file.read_text()
    assert rehear("transcribe", moved, "--out", dest, "--redact", "numbers").status == 0
    assert "dusk" in file.read_text() and not traces(dest, ["4111 1111"])


def test_nothing_that_a_command_saves_in_dest_outlives_an_erasure(job, rehear, archive, dest):
    job()
    assert rehear("report", dest, "--to", dest / "a report.html").status == 0
    assert "outside" in rehear("export", dest, "--format", "nemo", "--to", dest / "set").err
    assert rehear("erase", dest, "--recording", archive.folder / "a.wav", "--yes").status == 0
    assert not traces(dest, ("harbour", "a.wav"))
