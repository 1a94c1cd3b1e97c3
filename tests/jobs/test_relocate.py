"""An archive that moves is neither redone nor doubled."""

import os
import shlex
import shutil

import pytest

from jobs.results import connect
from tests.support.results import crash_snapshots, rows


def texts(dest):
    found = {row["uri"]: row["text"] for row in rows(dest)}
    assert len(found) == len(rows(dest))
    assert {row["uri"]: row["word"] for row in rows(dest, "words")} == {u: t for u, t in found.items() if t}
    return found


def test_from_disk_to_s3_and_back_as_the_warning_says(rehear, archive, transcribe, s3, dest, tmp_path):
    names = ["a.wav", "it's/b.wav", "é/a.wav"]
    for index, name in enumerate(names):
        archive.put(name, f"w{index}")
    transcribe("--lattices")
    before = rows(dest)
    bucket, back = s3.new_bucket(), tmp_path / "back again"
    for name in names:
        s3.put(f"{bucket}/in/{name}", (archive.folder / name).read_bytes())
    shutil.copytree(archive.folder, back, copy_function=shutil.copy)
    for place in (f"{bucket}/in", back):
        warning = rehear("transcribe", place, "--out", dest, "--dry-run").err
        command = shlex.split(warning.partition("stop and run: rehear ")[2].splitlines()[0])
        assert "Relocated: 3." in rehear(*command).err
        assert "Relocated: 0." in rehear(*command).err
        assert (
            "Nothing to transcribe" in rehear("transcribe", place, "--out", dest, "--prune", "--lattices").err
        )
        assert texts(dest) == {f"{place}/{name}": f"w{index}" for index, name in enumerate(names)}
    unmoved = {"uri": None, "file_version": None}
    assert [row | unmoved for row in rows(dest)] == [row | unmoved for row in before]
    assert {row["uri"] for row in rows(dest, "lattices")} == texts(dest).keys()


def test_collisions_changes_and_stragglers(rehear, archive, dest):
    old, new = archive.folder / "old", archive.folder / "new"
    for name in ("twice", "failed", "other", "grown", "edited", "late", "deleted", "forged"):
        archive.put(f"old/{name}.wav", name)
    for name, text in {
        "older/a": "beside",
        "new/twice": "twice !tag",
        "new/failed": "!corrupt",
        "new/other": "otter",
    }.items():
        archive.put(f"{name}.wav", text)
    rehear("transcribe", archive.folder, "--out", dest)
    os.remove(old / "deleted.wav")
    archive.put("old/edited.wav", "EDITED")
    for name, text in {
        "failed": "failed",
        "grown": "grown more",
        "edited": "EDITED",
        "forged": "FORGED",
    }.items():
        archive.put(f"new/{name}.wav", text)
    assert "Relocated: 6." in rehear("relocate", dest, f"{old}/", new).err
    assert {os.path.relpath(uri, archive.folder)[:-4]: text for uri, text in texts(dest).items()} == {
        **{f"new/{name}": name for name in ("failed", "grown", "edited", "deleted", "forged")},
        **{
            "new/twice": "twice",
            "new/other": "otter",
            "old/other": "other",
            "old/late": "late",
            "older/a": "beside",
        },
    }
    due = rehear("transcribe", new, "--out", dest, "--dry-run").out.splitlines()
    assert sorted(map(os.path.basename, due)) == ["edited.wav", "forged.wav", "grown.wav"]


@pytest.mark.parametrize(("old", "new"), [("a", "a/b"), ("a/b", "a")])
def test_one_prefix_may_lie_in_the_other(rehear, archive, dest, old, new):
    names = ["x.wav", "b/x.wav", "b/b/x.wav"]
    for index, name in enumerate(names):
        os.utime(archive.put(f"{old}/{name}", f"w{index}"), (index, index))
    rehear("transcribe", archive.folder, "--out", dest)
    os.renames(archive.folder / old, archive.folder / "between")
    os.renames(archive.folder / "between", archive.folder / new)
    for count in (3, 0):
        assert (
            f"Relocated: {count}." in rehear("relocate", dest, archive.folder / old, archive.folder / new).err
        )
        assert texts(dest) == {f"{archive.folder}/{new}/{name}": f"w{i}" for i, name in enumerate(names)}


def test_wrong_places_are_refused(rehear, archive, transcribe, dest, tmp_path):
    assert "holds no results" in rehear("relocate", dest, "/a", "/b").err
    uri = archive.put("a.wav", "word")
    transcribe()
    for old, new, message in (
        (archive.folder, f"{archive.folder}/", "the same place"),
        (tmp_path / "archiv", tmp_path / "new", f"It holds {uri}"),
        (archive.folder, tmp_path / "typo", "none of the recordings"),
    ):
        done = rehear("relocate", dest, old, new)
        assert (done.status, message in done.err) == (1, True)
    assert texts(dest) == {uri: "word"}


def test_a_crash_at_any_step_shows_each_recording_once(
    rehear, archive, transcribe, dest, tmp_path, monkeypatch
):
    monkeypatch.setattr("jobs.results.writer.PART_WEIGHT", 10)
    words = [f"w{index}" for index in range(3)]
    for word in words:
        archive.put(f"{word}.wav", word)
    transcribe()
    new = archive.folder.rename(tmp_path / "new")
    with crash_snapshots(dest) as crashes:
        rehear("relocate", dest, archive.folder, new)
    assert len(crashes) >= 10
    for crash in crashes:
        for table, column in {"recordings": "text", "segments": "text", "words": "word"}.items():
            assert sorted(row[column] for row in rows(crash, table)) == words
        with connect(crash) as views:
            assert len(views.sql("FROM recordings JOIN words USING (uri)").fetchall()) == 3
        assert rehear("relocate", crash, archive.folder, new).status == 0
        assert texts(crash) == {f"{new}/{word}.wav": word for word in words}
