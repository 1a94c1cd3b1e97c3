"""The real command with a real model."""

import os
import threading

import duckdb

from tests.support.processes import REHEAR, ROOT, kill_tree, running, wait_until
from tests.support.results import by_name, check_invariant, rows, table_files


def test_an_s3_to_s3_job_killed_halfway_ends_with_each_recording_once(rehear, s3, tmp_path):
    bucket = s3.new_bucket()
    speech = (ROOT / "examples/audio/library.flac").read_bytes()
    uris = [f"{bucket}/calls/{index:02}.flac" for index in range(24)]
    for uri in uris:
        s3.put(uri, speech)
    s3.put(f"{bucket}/calls/empty.wav", b"")
    s3.put(f"{bucket}/calls/torn.mp3", b"not audio at all" * 100)
    dest = f"{bucket}/results"
    command = [*REHEAR, "transcribe", f"{bucket}/calls", "--out", dest, "--model", "openai/whisper-tiny"]
    command += ["--language", "en", "--second-pass", "off", "--workers", 2]
    held = threading.Event()

    def hold_the_last(call, forward):
        if call.path.endswith("23.flac"):
            held.wait(300)
        return forward()

    s3.fault = hold_the_last
    with running(command, env=os.environ | {"REHEAR_S3_TIMEOUT_S": "300"}) as driver:
        wait_until(lambda: rows(dest) or driver.poll() is not None)
        assert driver.poll() is None, driver.stderr.read()
        kill_tree(driver)
    held.set()
    halfway = by_name(dest)
    assert 0 < len(halfway) < len(uris)

    with running(command) as driver:
        errors = driver.communicate()[1]
    assert driver.returncode == 3, errors
    final = by_name(dest)
    assert halfway.items() <= final.items()
    assert {name for name, row in final.items() if row["status"] == "failed"} == {"empty.wav", "torn.mp3"}
    assert all("library opens every morning" in final[uri[-7:]]["text"].lower() for uri in uris)
    assert len(check_invariant(dest, {row["uri"]: {row["text"]} for row in final.values()})) == 26

    for number, content in enumerate(table_files(dest, "words")):
        (tmp_path / f"{number}.parquet").write_bytes(content)
    sane = "bool_and(confidence BETWEEN 0 AND 1 AND start_s <= end_s)"
    query = f"SELECT count(DISTINCT uri) AS n, {sane} AS sane FROM"
    assert duckdb.sql(f"{query} '{tmp_path}/*.parquet'").fetchall() == [(24, True)]
    assert rehear("query", dest, f"{query} words", "--format", "csv").out == "n,sane\n24,True\n"
