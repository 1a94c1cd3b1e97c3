"""One worker reads a long recording, and all transcribe it."""

import errno
import pickle
from functools import partial

import numpy as np
import pytest
import soundfile

from asr.errors import AudioError, ModelError
from asr.pipeline.cuts import Cut
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from cluster.runtime import ClusterError
from cluster.scheduler import ShardCosts
from jobs.execution import pieces, run
from jobs.execution.pieces import CutFound
from jobs.planning.recipe import Recipe, prepare_recipe
from jobs.planning.task import Task
from jobs.spec import JobSpec
from jobs.storage.local import LocalStore
from tests.support.results import rows
from tests.support.speech import example
from tests.support.stand_in import make_transcript
from tests.support.thread_fleet import open_thread_pool


class Letters:
    """A recording is a text, and each letter a window. The reader breaks after a `!`, once."""

    has_broken = False

    def __init__(self, **_):
        self.stage_seconds = {}

    def transcribe(self, recordings):
        return ((recording, make_transcript(["whole"])) for recording in recordings)

    def cut(self, recording):
        with recording.open() as stream:
            text = stream.read()
        for number, letter in enumerate(text.split()):
            if letter == b"!" and not Letters.has_broken:
                Letters.has_broken = True
                raise ModelError("the reader broke")
            if letter == b"?":
                raise AudioError("it is cut short")
            yield Cut(30, 30 * number, b"", {number: letter})
        yield make_transcript([])

    def transcribe_cuts(self, cuts):
        for _, cut in cuts:
            (letter,) = cut.windows.values()
            yield AudioError("a bad window") if letter == b"#" else make_transcript([letter.decode()])

    def finish(self, recording, shares):
        return make_transcript([share.text for share in shares[1:]])


@pytest.fixture
def job(monkeypatch, archive, dest):
    """Runs a job on threads, in which any recording is long. Returns how often one was opened."""
    monkeypatch.setattr("jobs.execution.dispatch.open_pool", open_thread_pool)
    monkeypatch.setattr(run, "SHARD_COSTS", ShardCosts(0.1, 3600))
    opened, fetch = [], LocalStore.fetch
    monkeypatch.setattr(LocalStore, "fetch", lambda *arguments: opened.append(1) or fetch(*arguments))

    def start(recipe, **flags):
        run.Job(JobSpec(sources=[str(archive.folder)], out=str(dest), workers=2, **flags), recipe).run()
        return len(opened)

    return start


@pytest.fixture
def letters(job, archive, dest, monkeypatch):
    def transcribe(text):
        monkeypatch.setattr(Letters, "has_broken", False)
        archive.put("a.wav", text)
        job(Recipe("letters", None, 1, Letters, cuts_windows=True))
        (row,) = rows(dest)
        return row["text"] or row["error"]

    return transcribe


@pytest.mark.parametrize("text", ["a b c " * 20 + "d", "a b ! c d"])
def test_each_window_counts_once_and_in_order_also_if_the_reader_is_lost(letters, text):
    assert letters(text) == text


@pytest.mark.parametrize(("text", "error"), [("a b ? c", "it is cut short"), ("a # b", "a bad window")])
def test_a_fault_anywhere_fails_the_whole(letters, text, error):
    assert letters(text) == error


def test_a_full_disk_leaves_the_recording_for_the_next_run(letters, monkeypatch, dest):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pieces.Spool, "piece", refuse)
    with pytest.raises(ClusterError, match="TMPDIR"):
        letters("a b")
    assert not rows(dest)


def test_a_real_transcript_is_the_same_from_one_reading(job, archive, dest):
    speech = np.concatenate([example(), example("ferry.ogg")] * 3)
    soundfile.write(path := archive.folder / "a.wav", np.c_[speech, 0 * speech], 16000)
    settings = Settings(model="tiny", speakers="2", channels="split")
    ((_, whole),) = Transcriber(settings).transcribe([Recording("a.wav", partial(path.open, "rb"))])
    assert job(prepare_recipe(settings), speakers="2") == 1
    stored = [(row["word"], row["start_s"], row["confidence"], row["speaker"]) for row in rows(dest, "words")]
    words = [word for segment in whole.segments for word in segment.words]
    assert stored == [(word.word, word.start_s, word.confidence, word.speaker) for word in words]
    (row,) = rows(dest)
    assert (row["duration_s"], row["language"], row["channels"]) == (whole.duration_s, "en", 2)
    assert row["expected_wer"] == pytest.approx(whole.expected_wer)
    assert whole.duration_s > 50


def test_a_piece_travels_with_its_windows():
    found = CutFound(Task("a", "new", 1), None, 1, Cut(1, 0, b"state", {0: b"first", 1: b"second"}))
    piece = pieces.Spool().piece(found.task, found)
    assert pickle.loads(pickle.dumps(piece)).cut == found.cut
