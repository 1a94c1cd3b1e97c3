"""Tapes that were copied at the wrong speed, through whisper-tiny."""

from dataclasses import replace

import numpy as np
import pytest
import soxr

from asr.pipeline.speed import at_best_speed, speed_of
from asr.records import Segment, Transcript, Word
from tests.support.sounds import RATE, hiss, hum, music, silence
from tests.support.speech import example
from tests.whisper.test_transcriber import TEXTS, error_rate, recording, transcribe, transcriber

SPEECH, TEXT = example(), TEXTS["library.flac"]


def copied(samples, speed):
    return recording(soxr.resample(samples, RATE * speed, RATE))


def written(duration_s, count, confidence):
    words = tuple(
        Word("word", time_s, time_s, confidence) for time_s in np.linspace(0, duration_s - 1, count)
    )
    segments = (Segment(0, 0, duration_s, "", confidence, 0, 1, "", words),) if words else ()
    return Transcript(duration_s, RATE, 1, "en", segments)


@pytest.mark.parametrize(("speed", "name"), [(0.5, "half speed"), (2, "double speed")])
def test_the_words_come_at_the_times_of_the_file(speed, name):
    right, tape = transcribe(recording(np.r_[silence(3), SPEECH]), copied(np.r_[silence(3), SPEECH], speed))
    assert error_rate(TEXT, tape.text) < 0.2
    assert tape.duration_s == pytest.approx(right.duration_s / speed, abs=0.01)
    assert tape.segments[0].start_s * speed == pytest.approx(right.segments[0].start_s, abs=0.2)
    assert tape.segments[-1].end_s * speed == pytest.approx(right.segments[-1].end_s, abs=0.2)
    assert name in " ".join(tape.warnings)
    assert speed_of(tape.warnings) == 1 / speed
    assert not right.warnings


def test_a_shared_recording_and_its_speakers():
    tape, tiny, progress = copied(np.tile(SPEECH, 5), 2), transcriber(), []
    *cuts, facts = tiny.cut(tape)
    shares = [facts, *tiny.transcribe_cuts((tape, cut) for cut in cuts)]
    tiny.on_progress = progress.append
    whole = tiny.finish(tape, shares)
    tiny.on_progress = lambda seconds: None
    assert error_rate(" ".join([TEXT] * 5), whole.text) < 0.2
    assert progress and not any(progress)
    labelled = tiny.add_speakers(replace(tape, speakers="auto"), whole)
    assert [speaker.speaker for speaker in labelled.speakers] == ["S1"]


def test_a_good_recording_is_not_opened_again():
    good = written(8, 20, 0.9)
    assert at_best_speed(replace(recording(SPEECH), open=None), good, None, None, None) is good


def test_a_confident_transcript_at_a_crawl_gives_way_to_a_fuller_one():
    tape, duration_s = copied(SPEECH, 0.5), 2 * len(SPEECH) / RATE
    slow, fuller = written(duration_s, 18, 0.96), written(duration_s, 22, 0.97)
    best = at_best_speed(tape, slow, lambda _: fuller, None, lambda: None)
    assert (best.segments, speed_of(best.warnings)) == (fuller.segments, 2)
    assert at_best_speed(recording(SPEECH), slow, lambda _: fuller, None, lambda: None) is slow


@pytest.mark.parametrize(
    "samples",
    [silence(20), hiss(20), hum(20), music(20), SPEECH + hiss(len(SPEECH) / RATE, SPEECH.std())],
    ids=["silence", "hiss", "hum", "music", "noisy speech"],
)
def test_nothing_else_is_transcribed_again(samples):
    poor = written(len(samples) / RATE, 0, 0)
    assert at_best_speed(recording(samples), poor, None, None, lambda: None) is poor


def test_a_speed_that_is_no_better_costs_one_window():
    tape, asked = copied(np.tile(SPEECH, 20), 2), []
    poor = written(10 * len(SPEECH) / RATE, 200, 0.3)

    def again(other):
        asked.append((other.span[1] - other.span[0]) / other.speed)
        return written(14, 40, 0.35)

    assert at_best_speed(tape, poor, again, None, lambda: None) is poor
    assert asked == [pytest.approx(28)]
