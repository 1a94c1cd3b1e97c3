"""Nothing loses a correction."""

import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import duckdb
import pytest

from jobs.results import connect
from jobs.results.corrections import Correction, Corrections, EditConflictError
from tests.support.processes import ROOT
from tests.support.results import crash_snapshots, current_corrections, rows
from tests.support.s3 import refusal


def correction(second, text="said"):
    return Correction("/a.wav", 0, second, second + 1, text, "v1", datetime.now(UTC))


@pytest.fixture(params=["disk", "s3"])
def root(request, tmp_path):
    return str(tmp_path) if request.param == "disk" else f"{request.getfixturevalue('s3').new_bucket()}/out"


def test_writers_at_once_lose_nothing_and_only_one_gets_a_span(root):
    def save(each):
        try:
            Corrections(root).replace([], [each])
        except EditConflictError:
            return None
        return each._asdict()

    with ThreadPoolExecutor(4) as writers:
        saved = list(filter(None, writers.map(save, [correction(n // 2, f"take {n}") for n in range(12)])))
    assert [each["start_s"] for each in saved] == list(range(6))
    assert rows(root, "corrections") == saved


def test_a_write_whose_answer_is_lost_counts_once(s3):
    root, spoiled = f"{s3.new_bucket()}/out", []

    def lose_an_answer(call, forward):
        response = forward()
        if call.method == "PUT" and not spoiled:
            spoiled.append(call)
            return refusal(412, "PreconditionFailed")
        return response

    s3.fault = lose_an_answer
    Corrections(root).replace([], [correction(0)])
    assert spoiled
    assert len(rows(root, "corrections")) == 1


def test_they_outlive_new_models_pruning_and_changed_audio(archive, dest, transcribe, correct, tmp_path):
    uri = archive.put("a.wav", "one too three")
    archive.put("b.wav", "four"), archive.put("c.wav", "five")
    transcribe()
    saved = correct(dest, uri, 0, 3, "one two three")
    transcribe("--model", "strong")
    assert list(current_corrections(dest)) == [saved]
    (sql,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/review.md").read_text(), re.DOTALL)
    found = duckdb.connect().sql(sql.replace("DEST", str(dest))).fetchall()
    assert [row[-1] for row in found] == ["one two three", "four", "five"]

    shutil.move(uri, tmp_path)
    transcribe("--prune")
    assert (len(rows(dest)), list(current_corrections(dest))) == (2, [])
    shutil.move(tmp_path / "a.wav", uri)
    transcribe()
    assert list(current_corrections(dest)) == [saved]

    archive.put("a.wav", "another take")
    transcribe()
    with connect(dest) as views:
        assert views.sql("SELECT text FROM segments WHERE uri = ?", params=[uri]).fetchall() == [
            ("another take",)
        ]
        assert (len(views.table("corrections")), len(views.table("all_corrections"))) == (0, 1)


@pytest.mark.parametrize("old_name, new_name", [("", ""), ("a.wav", "renamed.wav")])
def test_they_follow_a_relocation_through_any_crash(
    archive, dest, transcribe, rehear, correct, old_name, new_name
):
    uri = archive.put("a.wav", "one too")
    transcribe()
    correct(dest, uri, 0, 2, "one two")
    copy = archive.folder.with_name("copy")
    copy.mkdir()
    target = shutil.copy(uri, copy / (new_name or "a.wav"))  # So it has another version.
    prefixes = archive.folder / old_name, copy / new_name
    with crash_snapshots(dest) as crashes:
        assert rehear("relocate", dest, *prefixes).status == 0
    for crash in (dest, *crashes):
        assert rehear("relocate", crash, *prefixes).status == 0
        assert [(each.uri, each.text) for each in current_corrections(crash)] == [(str(target), "one two")]
        assert len(rows(crash, "corrections")) == 1
