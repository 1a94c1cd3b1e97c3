"""What a rerun does and leaves alone."""

import json
import os

import duckdb
import pytest

from asr.errors import ModelError
from jobs.planning.recipe import Recipe
from tests.support.results import by_name, check_invariant, rows, table_files
from tests.support.stand_in import STRONG_MODEL, merge_shares


def preview(transcribe, *flags):
    lines = (line.split("\t") for line in transcribe("--dry-run", *flags).out.splitlines())
    return [(action, reason, os.path.basename(uri)) for action, reason, uri in lines]


def test_a_rerun_does_what_is_new_changed_or_made_by_another_recipe(archive, transcribe, dest):
    texts = {archive.put(f"{name}.wav", f"one {name}"): {f"one {name}"} for name in "ab"}
    assert preview(transcribe) == [("transcribe", "new", "a.wav"), ("transcribe", "new", "b.wav")]
    assert not dest.exists()
    assert transcribe().status == 0
    before = table_files(dest, "recordings")
    assert "Nothing to transcribe" in transcribe().err
    assert table_files(dest, "recordings") == before

    first = by_name(dest)
    texts |= {archive.put(name, "now longer"): {"now longer"} for name in ("b.wav", "c.wav")}
    assert preview(transcribe) == [("transcribe", "changed", "b.wav"), ("transcribe", "new", "c.wav")]
    transcribe()
    assert len(check_invariant(dest, texts)) == 3
    assert by_name(dest)["a.wav"] == first["a.wav"]
    assert {reason for _, reason, _ in preview(transcribe, "--beam", 2)} == {"another recipe"}


def test_a_lasting_failure_is_recorded_once_and_a_failure_never_replaces_a_transcript(
    archive, transcribe, dest
):
    good = archive.put("good.wav", "fine words")
    archive.put("bad.wav", "!corrupt")
    assert transcribe().status == 3
    assert (by_name(dest)["bad.wav"]["status"], by_name(dest)["bad.wav"]["retryable"]) == ("failed", False)
    assert transcribe().status == 0
    assert preview(transcribe, "--retry-failed") == [("transcribe", "failed before", "bad.wav")]

    archive.put("good.wav", "!corrupt")
    again = transcribe()
    assert again.status == 3
    assert "good.wav: it is not audio" in again.err
    assert "earlier transcript kept: 1" in again.err
    assert by_name(dest)["good.wav"]["text"] == "fine words"
    check_invariant(dest, {good: {"fine words"}})


@pytest.mark.parametrize("content", ["", "!corrupt"])
def test_every_glob_reads_after_a_job_without_words(archive, transcribe, dest, content):
    archive.put("a.wav", content)
    transcribe("--lattices")
    for table, count in {"recordings": 1, "segments": 0, "words": 0, "lattices": 0}.items():
        assert duckdb.sql(f"SELECT count(uri) FROM '{dest}/{table}/*.parquet'").fetchall() == [(count,)]


def test_reprocessing_leaves_no_stale_rows(archive, transcribe, dest):
    archive.put("a.wav", "one two three four")
    archive.put("b.wav", "five")
    transcribe("--lattices")
    assert [len(row["arcs"]) for row in rows(dest, "lattices")] == [3, 1, 1]
    archive.put("a.wav", "")
    transcribe()
    assert (by_name(dest)["a.wav"]["status"], rows(dest, "lattices")) == ("no_speech", [])
    assert [row["word"] for row in rows(dest, "words")] == ["five"]


def test_one_long_recording_is_shared_out_and_joined(archive, transcribe, dest, monkeypatch):
    text = " ".join(f"w{index}" for index in range(100))
    uri = archive.put("long.amr", text + " " * 500_000)
    merged = []
    monkeypatch.setattr(
        "tests.support.stand_in.merge_shares", lambda s: merged.append(len(s)) or merge_shares(s)
    )
    assert transcribe("--workers", 3).status == 0
    assert merged == [3]
    assert len(check_invariant(dest, {uri: {text}})) == 1
    assert [row["segment"] for row in rows(dest, "segments")] == list(range(34))


def test_a_redo_goes_worst_first_and_outlasts_the_next_run(archive, transcribe, dest):
    for name, confidence in {"fair": 0.6, "good": 0.9, "poor": 0.2}.items():
        archive.put(f"{name}.wav", f"word !confidence={confidence}")
    redo = ("--redo-below", 0.7, "--redo-model", STRONG_MODEL)
    transcribe()
    assert preview(transcribe, *redo) == [("redo", "low confidence", f"{n}.wav") for n in ("poor", "fair")]
    archive.put("new.wav", "word !confidence=0.1")
    assert transcribe(*redo).status == 0
    confidences = {name: row["confidence"] for name, row in by_name(dest).items()}
    assert confidences == {"fair.wav": 0.95, "good.wav": 0.9, "poor.wav": 0.95, "new.wav": 0.95}
    assert preview(transcribe) == preview(transcribe, *redo) == []


def test_a_half_empty_transcript_is_redone_however_sure_its_words(archive, transcribe):
    archive.put("half.wav", "one two !confidence=0.95 !wer=0.5")
    archive.put("whole.wav", "one two !confidence=0.95 !wer=0.06")
    transcribe()
    assert preview(transcribe, "--redo-below", 0.7) == [("redo", "low confidence", "half.wav")]


def test_a_redo_stops_when_its_time_is_up(archive, transcribe, dest):
    archive.put("worst.wav", "word !confidence=0.1")
    slow = archive.folder / "slow.wav"
    slow.write_text("word !confidence=0.5 !sleep=0")
    transcribe()
    status = slow.stat()
    slow.write_text("word !confidence=0.5 !sleep=9")
    os.utime(slow, ns=(status.st_atime_ns, status.st_mtime_ns))
    done = transcribe("--redo-below", 0.7, "--redo-model", STRONG_MODEL, "--redo-budget", "3s")
    assert (done.status, "time ran out: 1" in done.err) == (0, True)
    assert {name: row["confidence"] for name, row in by_name(dest).items()} == {
        "worst.wav": 0.95,
        "slow.wav": 0.5,
    }


def test_only_prune_removes_and_only_what_vanished_from_these_sources(rehear, archive, dest):
    uris = {name: archive.put(name, "word") for name in ("a/1.wav", "a/2.wav", "a/3.mp3", "ab/4.wav")}
    rehear("transcribe", archive.folder, "--out", dest)
    os.remove(uris["a/2.wav"])
    os.remove(uris["ab/4.wav"])
    job = ("transcribe", archive.folder / "a/*.wav", "--out", dest)
    rehear(*job)
    assert rehear(*job, "--prune", "--dry-run").out == f"remove\tvanished\t{uris['a/2.wav']}\n"
    assert len(rows(dest)) == 4
    assert "Pruned: 1" in rehear(*job, "--prune").err
    check_invariant(dest, {uri: {"word"} for uri in uris.values()})
    assert sorted(by_name(dest)) == ["1.wav", "3.mp3", "4.wav"]


def test_nothing_is_pruned_after_a_failed_listing(archive, transcribe, dest, monkeypatch):
    gone = archive.put("gone.wav", "word")
    kept = [archive.put(name, "word") for name in ("open.wav", "locked/a.wav")]
    transcribe()
    os.remove(gone)
    scandir = os.scandir

    def refusing(path):
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", path)
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", refusing)
        done = transcribe("--prune")
    assert (done.status, "Nothing is pruned" in done.err) == (3, True)
    for uri in kept:
        os.remove(uri)  # As if the disk were not mounted.
    assert transcribe("--prune").status == 1
    assert len(rows(dest)) == 3


def test_a_manifest_brings_languages_and_columns_and_new_columns_need_no_decoding(rehear, archive, dest):
    archive.put("a.wav", "word")
    archive.put("b.wav", "word")
    manifest = archive.put("list.csv", "path,language,agent\na.wav,de,x\nb.wav,,y\na.wav,de,x\nlost.wav,,z\n")
    assert rehear("transcribe", manifest, archive.folder, "--out", dest).status == 3
    first = by_name(dest)
    assert (len(rows(dest)), first["a.wav"]["language"], first["lost.wav"]["retryable"]) == (3, "de", True)

    archive.put("list.csv", "path,language,agent\na.wav,fr,x\nb.wav,,Zoë\nlost.wav,,z\n")
    archive.put("lost.wav", "found")
    assert rehear("transcribe", manifest, "--out", dest).status == 0
    second = by_name(dest)
    assert (second["a.wav"]["language"], second["lost.wav"]["text"]) == ("fr", "found")
    assert json.loads(second["b.wav"]["metadata"]) == {"agent": "Zoë"}
    assert second["b.wav"]["job_id"] == first["b.wav"]["job_id"]


def test_outdated_transcripts_are_announced_and_may_be_kept(archive, transcribe, dest, monkeypatch):
    archive.put("a.wav", "word " * 360)
    archive.put("b.wav", "word " * 36)
    archive.put("bad.wav", "!corrupt")
    transcribe()
    first = by_name(dest)
    monkeypatch.setattr(Recipe, "difference", lambda self, stored: None)
    assert preview(transcribe, "--beam", 2) == []
    monkeypatch.setattr(Recipe, "difference", lambda self, stored: None if stored == self.name else "wider")
    notice = "0.11 hours of audio in 2 recordings: wider"
    assert f"To be redone: {notice}" in transcribe("--beam", 2, "--dry-run").err

    archive.put("b.wav", "changed")
    done = transcribe("--beam", 2, "--outdated", "keep")
    assert "To be redone: 0.01 hours of audio in 1 recording: the file changed" in done.err
    assert "replaces them): 0.1 hours of audio in 1 recording: wider" in done.err
    assert [name for name, row in by_name(dest).items() if row == first[name]] == ["a.wav"]
    assert preview(transcribe, "--beam", 2) == [("transcribe", "another recipe", "a.wav")]
    assert "To transcribe: 1 for another recipe." in transcribe("--beam", 2).err


def test_a_manifests_languages_are_checked_at_planning(rehear, archive, dest, monkeypatch):
    def language_code(self, text):
        if text not in ("en", "english"):
            raise ModelError(f"the model knows no language {text}")
        return "en"

    def run(rows, *flags):
        return rehear("transcribe", archive.put("list.csv", f"path,language\n{rows}"), "--out", dest, *flags)

    uris = [archive.put(f"{name}.wav", "word") for name in "abc"]
    archive.put("d.wav", "!corrupt")
    monkeypatch.setattr(Recipe, "language_code", lambda self, text: text)
    run("a.wav,en\nc.wav,English\nd.wav,English\n")  # Stored as spelled, as the first release did.
    monkeypatch.setattr(Recipe, "language_code", language_code)
    first, wrong = by_name(dest), "a.wav,English\nb.wav,Klingon\nc.wav,en\nd.wav,English\n"
    assert run(wrong, "--dry-run").out.splitlines() == [
        f"transcribe\tanother language\t{archive.folder}/d.wav",
        f"fail\t{archive.folder}/list.csv, line 3: the model knows no language klingon\t{uris[1]}",
    ]
    done = run(wrong.replace("c.wav,en", "c.wav,Elvish"))
    assert (done.status, "line 4" in done.err, "earlier transcript kept: 1" in done.err) == (3, True, True)
    assert (by_name(dest)["b.wav"]["retryable"], "line 3" in by_name(dest)["b.wav"]["error"]) == (True, True)
    assert run(wrong.replace("Klingon", "")).status == 0
    assert by_name(dest)["b.wav"]["text"] == "word"
    assert all(by_name(dest)[name] == first[name] for name in ("a.wav", "c.wav"))
