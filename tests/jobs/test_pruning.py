"""Only positive evidence removes a transcript."""

import os
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

from asr.errors import InputError
from jobs.planning.pruning import Vanished
from tests.support.results import by_name, rows, table_files
from tests.support.s3 import refusal


@pytest.mark.parametrize("left", ["nothing", "a note", "no folder", "a broken link"])
def test_an_unmounted_disk_is_pruned_through_no_kind_of_source(rehear, archive, dest, tmp_path, left):
    uris = [archive.put(f"mount/{name}", "word") for name in ("1.wav", "2.wav", "deep/3.wav")]
    other, mount = archive.put("other/4.wav", "word"), archive.folder / "mount"
    rehear("transcribe", archive.folder, "--out", dest)
    shutil.rmtree(mount)
    if left == "a broken link":
        mount.symlink_to(tmp_path / "unplugged")
    elif left != "no folder":
        mount.mkdir()
    if left == "a note":
        archive.put("mount/README", "not mounted")
    jobs = [
        [archive.put("one.txt", uris[0])],
        [archive.put("both.txt", f"{uris[0]}\n{other}")],
        [f"{mount}/*.wav", other],
    ]
    if left != "no folder":  # With no trace of it in a folder that is alive, it was deleted.
        jobs += [[archive.folder], [f"{archive.folder}/**/*.wav"], [mount, other]]
    for sources in jobs:
        assert "remove" not in rehear("transcribe", *sources, "--out", dest, "--prune", "--dry-run").out
    done = rehear("transcribe", *jobs[0], "--out", dest, "--prune")
    assert f"Not pruned: 2 at {mount}" in done.err
    assert [row["status"] for row in rows(dest)] == ["ok"] * 4


def test_deleted_files_and_folders_are_pruned_up_to_the_limit(rehear, archive, transcribe, dest):
    uris = [archive.put(name, "word") for name in ("1.wav", "2.wav", "old/3.wav", "old/4.wav")]
    transcribe()
    shutil.rmtree(archive.folder / "old")
    os.remove(uris[1])
    archive.put("5.wav", "new")
    before = table_files(dest, "recordings")
    for flags in ([], ["--dry-run"]):
        done = transcribe("--prune", "--prune-limit", 0.7, *flags)
        assert (done.status, "3 of the 4" in done.err) == (1, True)
    assert table_files(dest, "recordings") == before
    manifest = archive.put("list.txt", "1.wav")
    assert "Pruned: 3" in rehear("transcribe", manifest, "--out", dest, "--prune", "--prune-limit", 0.75).err
    assert list(by_name(dest)) == ["1.wav"]


def test_a_bucket_that_is_out_of_reach_is_not_pruned(rehear, archive, s3, dest):
    near, far = s3.new_bucket(), s3.new_bucket()
    uris = [f"{bucket}/{name}.wav" for bucket in (near, far) for name in "ab"]
    for uri in uris:
        s3.put(uri, "word")
    rehear("transcribe", near, far, "--out", dest)
    s3.client.delete_object(Bucket=near[5:], Key="b.wav")
    s3.fault = lambda call, forward: refusal(404, "NoSuchBucket") if far[5:] in call.path else forward()
    manifest = archive.put("list.txt", f"{uris[0]}\n{uris[2]}")
    assert "Pruned: 1" in rehear("transcribe", manifest, "--out", dest, "--prune").err
    assert {row["uri"] for row in rows(dest)} == {uris[0], *uris[2:]}


def test_links_pipes_and_devices_are_named_and_stop_nothing(rehear, archive, dest):
    folder = archive.folder
    archive.put("sub/a.wav", "word")
    archive.put(".hidden/b.wav", "word")
    os.mkfifo(folder / "pipe.wav")
    links = {"self.wav": "self.wav", "dangling.wav": "nothing", "device.wav": os.devnull, "sub/up": ".."}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    kinds = ("pipe.wav is a pipe", "self.wav is a loop", "dangling.wav is a link", "device.wav is a device")
    for source, count in ((f"{folder}/**/*.wav", 1), (folder, 2)):
        done = rehear("transcribe", source, "--out", dest)
        assert (done.status, len(rows(dest))) == (0, count)
        assert all(kind in done.err for kind in (*kinds, "sub/up leads to a folder"))
    for sources, status in (([f"{folder}/*.wav"], 0), (sorted(folder.glob("*.wav")), 3)):
        done = rehear("transcribe", *sources, folder / "sub/a.wav", "--out", dest)
        assert (done.status, [kind for kind in kinds if kind not in done.err]) == (status, [])
    assert len(rows(dest)) == 2


def test_a_mount_point_that_vanished_is_not_pruned_unless_the_limit_says_so(archive, transcribe, dest):
    for name in [*(f"own/{index}.wav" for index in range(9)), "mount/a.wav", "mount/b.wav"]:
        archive.put(name, "word")
    transcribe()
    shutil.rmtree(archive.folder / "mount")
    refused = transcribe("--prune")
    assert (refused.status, len(rows(dest))) == (1, 11)
    assert f"2 of the 11 recordings from these sources, such as {archive.folder}/mount/a.wav" in refused.err
    assert "--prune-limit 0.19" in refused.err
    assert "Pruned: 2" in transcribe("--prune", "--prune-limit", 0.19).err


@pytest.mark.parametrize(
    ("count", "among", "folders_remain", "is_refused"),
    [
        *((10, 12, True, False), (11, 100, True, True), (1, 9, False, True), (10, 100, False, False)),
        *((1000, 1_000_000, False, False), (1001, 1_000_000, True, True)),
    ],
)
def test_what_a_large_prune_is(count, among, folders_remain, is_refused):
    vanished = Vanished(Path(), count, among, "/a.wav", folders_remain)
    vanished.check_limit(1)
    with pytest.raises(InputError) if is_refused else nullcontext():
        vanished.check_limit(None)
