from collections import Counter

import pytest

from jobs.cli.progress import describe, share_done
from jobs.execution.tally import Tally
from tests.support.stand_in import STRONG_MODEL


@pytest.mark.parametrize("reported_s", [10, 99.9, 100, 400])
def test_the_end_is_not_claimed_while_a_recording_is_left(reported_s):
    tally = Tally("job", planned=3, planned_cost=100, reported_s=reported_s)
    assert ", 0 s left" not in describe(tally, working_s=0.1)
    assert share_done(tally) < 1


def test_time_left_follows_the_durations_found_and_not_the_failures():
    tally = Tally("job", 4, 400, Counter(ok=1, failed=1), finished_cost=100, failed_cost=100, finished_s=300)
    assert describe(tally, working_s=10) == "2/4 recordings, 5.0 min of about 15.0 min, 30x, 20 s left"
    tally.statuses["ok"] = 3
    assert share_done(tally) == 1


def test_a_redo_is_not_scaled_by_the_error_of_the_first_estimates():
    tally = Tally("job", 2, 20, Counter(ok=1, failed=1), finished_cost=10, failed_cost=10, finished_s=40)
    tally.plan(1, 40)
    assert tally.left_s() == 40


def test_a_recording_that_is_transcribed_and_redone_counts_once(archive, transcribe):
    archive.put("old.wav", "one !confidence=0.2")
    transcribe()
    archive.put("new.wav", "two three !confidence=0.2")
    summary = transcribe("--redo-below", 0.7, "--redo-model", STRONG_MODEL).err
    assert "Transcribed 2 recordings (0 without speech), 0 failed: 3 s of audio" in summary
    assert "time ran out" not in summary
