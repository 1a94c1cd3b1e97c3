import json
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import pytest

from jobs.storage import lease
from jobs.storage.lease import LeaseHeldError, hold_lease
from jobs.storage.s3 import S3Store
from tests.support.processes import wait_until
from tests.support.s3 import refusal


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


@pytest.mark.parametrize("conditions", ["ignored", "rejected"])
def test_of_two_that_start_together_one_writes_on_a_store_without_conditions(s3, conditions):
    uri, holders = f"{s3.new_bucket()}/lease", []
    both_looked, someone_holds, loser_left = threading.Barrier(2), threading.Event(), threading.Event()
    looks, writes = count(), count()

    def unconditional(call, forward):
        if conditions == "rejected" and call.headers.keys() & {"If-Match", "If-None-Match"}:
            return refusal(501, "NotImplemented")
        if call.path.endswith("/lease") and call.method == "PUT" and next(writes) == 1:
            someone_holds.wait(1)  # The second write lands after the first has been read back.
        answer = forward(without=("HTTP_IF_MATCH", "HTTP_IF_NONE_MATCH"))
        if call.path.endswith("/lease") and call.method == "GET" and next(looks) < 2:
            both_looked.wait(60)
        return answer

    def job(name):
        try:
            with hold_lease(uri, name, "it") as confirm:
                confirm()
                holders.append(name)
                someone_holds.set()
                loser_left.wait(10)
        except LeaseHeldError as error:
            return str(error)
        finally:
            loser_left.set()

    s3.fault = unconditional
    with ThreadPoolExecutor(2) as jobs:
        refusals = [*filter(None, jobs.map(job, ["job one", "job two"]))]
    assert (len(holders), len(refusals)) == (1, 1)
    assert f"in use by {holders[0]}" in refusals[0]
    assert s3.client.list_objects_v2(Bucket=uri.split("/")[2])["KeyCount"] == 0


def test_the_ticket_of_a_job_that_died_while_starting_lapses(s3):
    uri = f"{s3.new_bucket()}/lease"
    s3.put(f"{uri}.tickets/theirs", json.dumps({"pid": 1, "pid_space": "elsewhere"}))
    with hold_lease(uri, "job second", "it"):
        assert [file.uri for file in S3Store().list(uri.rpartition("/")[0])] == [uri]


def test_renewals_go_on_after_any_error(s3, monkeypatch):
    uri, errors, write_if = f"{s3.new_bucket()}/lease", [], S3Store.write_if

    def failing(*arguments):
        if errors:
            raise errors.pop()
        return write_if(*arguments)

    monkeypatch.setattr(S3Store, "write_if", failing)
    with hold_lease(uri, "job", "it"):
        errors.append(RuntimeError("unforeseen"))
        wait_until(lambda: json.loads(S3Store().read(uri))["renewals"] > 3, limit_s=30)


def test_a_holder_whose_clock_is_set_back_still_learns_that_it_was_replaced(s3, monkeypatch):
    uri, offset = f"{s3.new_bucket()}/lease", [365 * 86_400]
    clock = SimpleNamespace(time=lambda: time.time() + offset[0], monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(lease, "time", clock)
    monkeypatch.setattr(lease, "_RENEWALS_PER_LAPSE", 0.01)  # As if its thread were starved.
    with hold_lease(uri, "job", "it") as confirm:
        offset[0] = 0
        s3.put(uri, json.dumps({"holder": "job other"}))
        time.sleep(lease.LAPSE_S / 2)
        with pytest.raises(LeaseHeldError, match="job other"):
            confirm()
