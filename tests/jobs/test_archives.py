"""Sources as they really are, on disk and in S3."""

import os
import unicodedata

import pytest

from jobs.storage import store_for
from tests.support import stand_in
from tests.support.results import by_name, check_invariant, rows
from tests.support.s3 import refusal

ODD_NAMES = [
    *("with space.wav", "a+b.wav", "a%20b.wav", "what?.wav", "#1.wav", "[x].wav", "it's.wav", "x=1/a.wav"),
    *("one/same.wav", "two/same.wav", "LOUD.WAV", "no-extension", "wrong.dat", "line\nbreak.wav"),
    *(unicodedata.normalize(form, "café.wav") for form in ("NFC", "NFD")),
]
SIDECARS = ["notes.txt", "cover.JPG", "._a.wav", "one/.DS_Store"]


def test_odd_file_names_are_kept_apart_and_sidecars_are_counted(archive, transcribe, dest):
    texts = {archive.put(name, f"w{index}"): {f"w{index}"} for index, name in enumerate(ODD_NAMES)}
    for name in SIDECARS:
        archive.put(name, "!corrupt")
    archive.put(os.fsdecode(b"old\xe9.wav"), "latin")
    texts[f"{archive.folder}/old\\xe9.wav"] = {"latin"}
    os.mkfifo(archive.folder / "pipe.wav")
    (archive.folder / "loop").symlink_to(archive.folder)
    (archive.folder / "alias").symlink_to(archive.folder / "one")
    done = transcribe()
    assert (done.status, "Sidecar files skipped: 4" in done.err) == (0, True)
    assert {row["uri"] for row in check_invariant(dest, texts)} == texts.keys()
    assert "Nothing to transcribe" in transcribe("--prune").err


def test_odd_keys_are_untouched(rehear, s3):
    bucket = s3.new_bucket()
    keys = [*(name for name in ODD_NAMES if "\n" not in name), "up/../a.wav", "double//slash.wav"]
    texts = {f"{bucket}/in/{key}": {f"w{index}"} for index, key in enumerate(keys)}
    for uri, (text,) in texts.items():
        s3.put(uri, text)
    for other in ("in/folder/", "in-old/a.wav", "in/notes.txt"):
        s3.put(f"{bucket}/{other}", "")
    dest = f"{bucket}/out + #1"
    assert rehear("transcribe", f"{bucket}/in", "--out", dest).status == 0
    assert {row["uri"] for row in check_invariant(dest, texts)} == texts.keys()
    assert rehear("query", dest, "SELECT count(*) n FROM words", "--format", "csv").out == f"n\n{len(keys)}\n"
    assert "Nothing to transcribe" in rehear("transcribe", f"{bucket}/in/what?.wav", "--out", dest).err


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("*.wav", {"a.wav"}),
        ("**/*.wav", {"a.wav", "b.wav", "c.wav"}),
        ("x?", {"b.wav", "c.wav"}),
        ("[d]", {"e.au"}),
    ],
)
@pytest.mark.parametrize("place", ["disk", "s3"])
def test_globs(rehear, archive, s3, dest, place, pattern, names):
    root = s3.new_bucket() if place == "s3" else archive.folder
    for name in ("a.wav", "a.mp3", "x1/b.wav", "x1/y/c.wav", "[d]/e.au", "d/f.au"):
        s3.put(f"{root}/{name}", "word") if place == "s3" else archive.put(name, "word")
    lines = rehear("transcribe", f"{root}/{pattern}", "--out", dest, "--dry-run").out.splitlines()
    assert sorted(map(os.path.basename, lines)) == sorted(names)


def test_results_inside_the_source_are_not_taken_for_recordings(rehear, archive):
    archive.put("a.wav", "word")
    for _ in range(2):
        assert rehear("transcribe", archive.folder, "--out", archive.folder / "out [1]").status == 0
    assert rehear("query", archive.folder / "out [1]", "SELECT text FROM recordings").out.split() == [
        "text",
        "word",
    ]


def test_a_file_that_changes_while_it_is_read_is_retried(archive, transcribe, dest, monkeypatch):
    archive.put("a.wav", "half")
    make_transcript = stand_in.make_transcript
    with monkeypatch.context() as patch:
        patch.setattr(
            stand_in,
            "make_transcript",
            lambda *a, **k: archive.put("a.wav", "all of it") and make_transcript(*a, **k),
        )
        assert transcribe().status == 3
    assert "changed while" in rows(dest)[0]["error"]
    assert (transcribe().status, rows(dest)[0]["text"]) == (0, "all of it")


def test_an_object_replaced_during_its_download_is_stored_as_one_version(rehear, s3, dest):
    bucket = s3.new_bucket()
    s3.put(f"{bucket}/a.wav", "old old old")

    def cut_and_replace(call, forward):
        response = forward()
        if (call.method, call.path[-5:]) == ("GET", "a.wav"):
            s3.fault = None
            s3.put(f"{bucket}/a.wav", "new new new")
            response.response = [b"old"]
        return response

    s3.fault = cut_and_replace
    assert rehear("transcribe", bucket, "--out", dest).status == 0
    assert rows(dest)[0]["text"] == "new new new"
    assert "Nothing to transcribe" in rehear("transcribe", bucket, "--out", dest).err


def test_archived_and_forbidden_objects_fail_alone_and_are_retried(rehear, s3, dest):
    bucket = s3.new_bucket()
    for name in ("open", "forbidden", "signed"):
        s3.put(f"{bucket}/{name}.wav", name)
    s3.put(f"{bucket}/cold.wav", "cold", StorageClass="GLACIER")
    refusals = {
        "forbidden.wav": refusal(403, "AccessDenied"),
        "signed.wav": refusal(403, "InvalidAccessKeyId", "AKIASECRET is unknown"),
    }
    s3.fault = lambda call, forward: refusals.get(os.path.basename(call.path)) or forward()
    done = rehear("transcribe", bucket, "--out", dest)
    assert done.status == 3
    assert "archived" in by_name(dest)["cold.wav"]["error"]
    assert "access is denied" in by_name(dest)["forbidden.wav"]["error"]
    assert "AKIASECRET" not in done.err + str(rows(dest))
    s3.fault = None
    s3.client.restore_object(Bucket=bucket[5:], Key="cold.wav", RestoreRequest={"Days": 1})
    assert rehear("transcribe", bucket, "--out", dest).status == 0
    assert [row["status"] for row in rows(dest)] == ["ok"] * 4


def test_a_store_without_checksums_or_conditional_writes(rehear, s3):
    bucket = s3.new_bucket()
    s3.put(f"{bucket}/in/a.wav", "word")

    def old_store(call, forward):
        headers = str(call.headers).lower()
        is_modern = any(
            mark in headers for mark in ("checksum", "trailer", "aws-chunked", "if-match", "if-none")
        )
        return refusal(501, "NotImplemented") if is_modern else forward()

    s3.fault = old_store
    assert rehear("transcribe", f"{bucket}/in", "--out", f"{bucket}/out").status == 0
    s3.fault = None
    assert rows(f"{bucket}/out")[0]["text"] == "word"


@pytest.mark.parametrize("by_manifest", [False, True])
def test_a_quiet_night_pages_through_the_listing_and_touches_no_object(
    rehear, s3, archive, dest, monkeypatch, by_manifest
):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "10")
    bucket = s3.new_bucket()
    uris = [f"{bucket}/in/{index}/a.wav" for index in range(35)]
    for uri in uris:
        s3.put(uri, "word")
    source = archive.put("list.txt", "\n".join(uris)) if by_manifest else f"{bucket}/in"
    rehear("transcribe", source, "--out", dest)
    s3.calls.clear()
    assert "Already current: 35" in rehear("transcribe", source, "--out", dest, "--prune").err
    assert not [call for call in s3.calls if call.path.endswith(".wav")]
    assert 4 <= len(s3.calls) <= 5


@pytest.mark.parametrize("may_list", [True, False])
def test_looking_up_many_keys_agrees_with_asking_for_each(s3, monkeypatch, may_list):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "3")
    bucket = s3.new_bucket()
    for key in ("a", "a0", "a1", "a2", "a3", "a4", "a9", "ab", "b/c", "é"):
        s3.put(f"{bucket}/{key}", key)
    wanted = [f"{bucket}/{key}" for key in ("0", "a", "a5", "a9", "b", "b/c", "z", "é", "ü")]
    store = store_for(bucket)
    expected = [store.stat(uri) for uri in wanted]
    s3.fault = lambda call, forward: forward() if may_list or not call.query else refusal(403, "AccessDenied")
    assert list(store.stat_sorted(wanted)) == expected
    assert sum(file is not None for file in expected) == 4


def test_a_failed_s3_listing_stops_the_job(rehear, s3, dest):
    done = rehear("transcribe", "s3://no-such-bucket/in", "--out", dest)
    assert (done.status, "no such bucket" in done.err) == (1, True)
