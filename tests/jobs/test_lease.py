import json
import subprocess
import sys
import time

import pytest

from jobs.storage import lease
from jobs.storage.lease import LeaseHeldError, hold_lease


@pytest.fixture(autouse=True)
def short_lapse(monkeypatch):
    monkeypatch.setattr(lease, "LAPSE_S", 3.0)


@pytest.mark.parametrize("place", ["disk", "s3"])
def test_a_second_writer_is_refused_by_name(rehear, archive, s3, dest, place):
    archive.put("a.wav", "word")
    out = f"{s3.new_bucket()}/out" if place == "s3" else str(dest)
    with hold_lease(f"{out}/_rehear/lease", "job first", out):
        refused = rehear("transcribe", archive.folder, "--out", out)
    assert refused.status == 1
    assert "is in use by job first (process" in refused.err
    assert rehear("transcribe", archive.folder, "--out", out).status == 0


def test_a_dead_holder_on_this_machine_is_not_waited_for(s3, monkeypatch):
    uri = f"{s3.new_bucket()}/lease"
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    s3.put(uri, json.dumps({"pid": dead.pid, "pid_space": lease._pid_space()}))
    monkeypatch.setattr(lease, "LAPSE_S", 3600.0)
    with hold_lease(uri, "job second", "it") as confirm:
        confirm()
    assert s3.client.list_objects_v2(Bucket=uri.split("/")[2])["KeyCount"] == 0


def test_a_silent_holder_elsewhere_lapses_and_one_that_was_replaced_stops_writing(s3):
    uri = f"{s3.new_bucket()}/lease"
    elsewhere = json.dumps({"holder": "job other", "pid": 1, "pid_space": "elsewhere", "claim": "theirs"})
    s3.put(uri, elsewhere)
    with hold_lease(uri, "job second", "it") as confirm:
        confirm()
        s3.put(uri, elsewhere)
        time.sleep(lease.LAPSE_S / 2)
        with pytest.raises(LeaseHeldError, match="job other"):
            confirm()
    assert s3.client.list_objects_v2(Bucket=uri.split("/")[2])["KeyCount"] == 1
