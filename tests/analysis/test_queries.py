"""The examples in docs/analysis.md, and the commands on results in S3."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from tests.support.s3 import s3_server

MANUAL = (Path(__file__).parents[2] / "docs/analysis.md").read_text()


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


@pytest.fixture
def beside_out(results, tmp_path, monkeypatch):
    (tmp_path / "out").symlink_to(results)
    monkeypatch.chdir(tmp_path)


def test_duckdb(beside_out, archive):
    doubtful, desks, changed = (duckdb.connect().sql(query).fetchall() for query in examples("sql"))
    assert doubtful == [(f"{archive}/talk #1 50%.flac", 0.9, "liberty", 0.2)]
    assert desks == [("north", 3.3, pytest.approx((0.83 + 0.9) / 2))]
    assert changed == [("The liberty hopes every morning.", "The liberty opens every morning.")]


@pytest.mark.parametrize("library", ["polars", "pandas"])
def test_data_frames(beside_out, archive, library):
    (code,) = (code for code in examples("python") if f"import {library}" in code)
    exec(code, variables := {})
    errors = variables["errors"]
    assert list(errors["uri"]) == [f"{archive}/talk #1 50%.flac", f"{archive}/calls/call.wav"]
    assert list(errors["expected_errors"]) == pytest.approx([1.7, 0.6])


def test_results_and_manifest_in_s3(rehear, results, archive, tmp_path, monkeypatch):
    with s3_server() as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        bucket = server.new_bucket()
        for path in results.rglob("*.parquet"):
            server.put(f"{bucket}/out/{path.relative_to(results)}", path.read_bytes())
        server.put(f"{bucket}/ref.csv", f"path,text\n{archive}/calls/call.wav,hello there bye".encode())
        scored = rehear("eval", f"{bucket}/out", "--ref", f"{bucket}/ref.csv", "--format", "json")
        rehear("export", f"{bucket}/out", "--to", tmp_path)
        rehear("report", f"{bucket}/out", "--to", tmp_path / "report.html")
    assert json.loads(scored.out)["insertions"] == 3
    assert "Good day" in (tmp_path / "calls/call.txt").read_text()
    assert "liberty" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("encoding", "written"), [("ascii", "é艺".encode()), ("latin-1", b"\xe9\\u827a")])
def test_text_is_printed_whatever_the_locale(results, encoding, written):
    command = [sys.executable, "-m", "jobs.cli", "query", results, "SELECT chr(233) || chr(33402)"]
    assert written in subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": encoding})
