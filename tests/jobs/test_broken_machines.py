"""No fault of a worker's machine is held against a recording, and the run after the repair does the work."""

import errno
import threading
from itertools import count

import pytest

from asr.errors import ModelError
from jobs.execution.self_test import CLIP
from tests.support import stand_in
from tests.support.results import by_name, check_invariant, rows

LONG = " " * 500_000  # As an AMR file, enough to be split.


class Crash(BaseException):
    """Ends a worker's thread, as a signal would its process."""


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr("cluster.pool._TICK_S", 0.01)


@pytest.fixture
def breaking(monkeypatch):
    """`breaking(error, when)` has the recogniser raise for recordings of which `when(name)` holds."""
    working = stand_in.Transcriber._transcribe

    def install(error, when):
        def transcribe(self, recording):
            if when(recording.name):
                raise error
            return working(self, recording)

        monkeypatch.setattr(stand_in.Transcriber, "_transcribe", transcribe)

    return install


def from_call(first):
    calls = count(1)
    return lambda _: next(calls) >= first


def recordings(name):
    return name != CLIP.name


FAULTS = {
    "crashes at once": (Crash("SIGILL"), lambda: from_call(1), "cannot start"),
    "crashes later": (Crash("SIGILL"), lambda: from_call(3), "cannot start"),
    "crashes on all but the test clip": (Crash("SIGILL"), lambda: recordings, "every input"),
    "raises at the first encode": (RuntimeError("no cuBLAS"), lambda: from_call(1), "no cuBLAS"),
    "raises later": (RuntimeError("no cuBLAS"), lambda: from_call(3), "no cuBLAS"),
    "loses a model that it loads late": (ModelError("no gain.onnx"), lambda: recordings, "no gain.onnx"),
    "has a full disk": (OSError(errno.ENOSPC, "No space left"), lambda: recordings, "TMPDIR"),
}


@pytest.mark.parametrize("files", [4, 25])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_machine_fails_the_job_and_no_recording(archive, transcribe, dest, breaking, fault, files):
    error, when, message = FAULTS[fault]
    texts = {archive.put(f"{index}.wav", f"word {index}"): {f"word {index}"} for index in range(files)}
    breaking(error, when())
    broken = transcribe("--workers", 1)
    assert (broken.status, message in broken.err.splitlines()[-1]) == (1, True)
    assert {row["status"] for row in rows(dest)} <= {"ok"}
    breaking(None, lambda _: False)
    assert transcribe().status == 0
    assert [row["status"] for row in check_invariant(dest, texts)] == ["ok"] * files


def test_a_download_that_does_not_fit_in_tmpdir_is_left_alone(rehear, s3, dest, monkeypatch):
    bucket = s3.new_bucket()
    s3.put(f"{bucket}/small.wav", "small")
    s3.put(f"{bucket}/large.wav", "large" + " " * 9_000_000)
    with monkeypatch.context() as full:
        full.setattr("tempfile.TemporaryFile", lambda **_: open("/dev/full", "w+b"))  # noqa: SIM115
        done = rehear("transcribe", bucket, "--out", dest, "--workers", 1)
    assert (done.status, "cannot write to TMPDIR" in done.err) == (1, True)
    assert list(by_name(dest)) == ["small.wav"]


def test_an_error_of_one_recording_on_a_sound_worker_is_its_own(archive, transcribe, dest, breaking):
    archive.put("odd.wav", "word")
    archive.put("plain.wav", "word")
    breaking(ValueError("odd"), lambda name: name.endswith("odd.wav"))
    assert transcribe().status == 3
    assert [(row["error"], row["retryable"]) for row in rows(dest) if row["error"]] == [
        ("ValueError: odd", True)
    ]


def test_a_crash_lasts_only_with_evidence_that_workers_can_work(archive, transcribe, dest, breaking):
    archive.put("fatal.wav", "word")
    breaking(Crash("SIGSEGV"), lambda name: name.endswith("fatal.wav"))
    assert transcribe().status == 3
    assert by_name(dest)["fatal.wav"]["retryable"]
    archive.put("plain.wav", "word")
    assert transcribe().status == 3
    assert not by_name(dest)["fatal.wav"]["retryable"]
    assert transcribe().status == 0


def test_a_worker_finishes_a_split_recording_and_is_retried(archive, transcribe, dest, monkeypatch):
    text = " ".join(f"w{index}" for index in range(30))
    uri, calls = archive.put("long.amr", text + LONG), []

    def finish(self, recording, shares):
        with recording.open() as stream:
            calls.append((threading.current_thread(), len(shares), stream.read(2)))
        if len(calls) == 1:
            raise Crash
        return stand_in.merge_shares(shares)

    monkeypatch.setattr(stand_in.Transcriber, "finish", finish)
    assert transcribe("--workers", 3).status == 0
    assert [call[1:] for call in calls] == [(3, b"w0")] * 2
    assert threading.main_thread() not in [call[0] for call in calls]
    assert len(check_invariant(dest, {uri: {text}})) == 1


def test_a_recording_that_changes_before_it_is_finished_is_done_again(archive, transcribe, dest, monkeypatch):
    archive.put("long.amr", "old words" + LONG)

    def finish(self, recording, shares):
        archive.put("long.amr", "new words")
        with recording.open():
            return stand_in.merge_shares(shares)

    monkeypatch.setattr(stand_in.Transcriber, "finish", finish)
    assert "it changed while" in transcribe("--workers", 2).err
    assert (transcribe().status, by_name(dest)["long.amr"]["text"]) == (0, "new words")
