"""Silent pauses are cut out before Granite's encoder, and put back as blanks."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from asr.frames.granite.pauses import PauseCutter
from asr.frames.posteriors import Posteriors
from asr.frames.search.spelling import token_roles
from asr.recogniser.excerpt import Excerpt, View
from asr.segmentation.window import Window

TEXTS, SIZE = ["", " one", "s", "."], 1280


class Engine:
    """It writes `script` by frame, or else " one" wherever it hears a loud sound."""

    frame_s = 0.08

    def __init__(self, script=None):
        self.script, self.frames = script, []

    def encode(self, clips):
        ((samples, _),) = clips
        best = (samples[: len(samples) // SIZE * SIZE].reshape(-1, SIZE).std(axis=1) > 0.05).astype(int)
        if self.script is not None:
            best = np.array([self.script.get(frame, 0) for frame in range(len(best))])
        self.frames.append(len(best))
        heard = Posteriors.of(20 * np.eye(len(TEXTS), dtype=np.float32)[best])
        return [heard._replace(middle=heard)]


def encoded(engine, levels, speech=((0.0, 0.01),), speed=1.0, language="en"):
    noise = np.random.default_rng(0).standard_normal(len(levels) * SIZE + 300)
    samples = (noise * np.r_[np.repeat(levels, SIZE), [levels[-1]] * 300]).astype(np.float32)
    excerpt = Excerpt(Window(samples, speech=speech), language, (View(speed=speed),))
    return PauseCutter(engine, "", Counter(), token_roles(TEXTS, 0)).encode([excerpt])[0].states


def pause(level, frames=20):
    return [0.2] * 10 + [level] * frames + [0.2] * 10


@pytest.mark.parametrize("speed", [1.0, 1.08])
def test_a_silent_pause_is_not_encoded_and_sounds_keep_their_times(speed):
    engine, levels = Engine(), [1e-4] * 15 + pause(1e-4) + [1e-4] * 15
    found = encoded(engine, levels, speed=speed)
    assert engine.frames[0] <= 35 and abs(found.frames - len(levels)) <= (speed != 1)
    assert np.sum(found.tokens[:69, 0] != (np.array(levels[:69]) > 0.1)) <= 4 * (speed != 1)
    assert np.array_equal(found.middle.tokens, found.tokens)
    assert np.exp(found.scores).sum(axis=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("levels", [pause(0.02), [0.0] * 40, [0.2]], ids=["noise", "silence", "a frame"])
def test_without_a_silent_pause_all_is_heard(levels):
    encoded(engine := Engine(), levels)
    assert engine.frames == [len(levels)]


def test_other_languages_are_heard_whole():
    encoded(engine := Engine(), pause(1e-4), language="ja")
    assert engine.frames == [40]


def test_faint_speech_is_heard_if_it_was_detected():
    levels = [0.2] * 10 + [1e-4] * 10 + [2e-3] * 20 + [1e-4] * 10
    encoded(engine := Engine(), levels, speech=((0.0, 0.8), (1.6, 3.2)))
    encoded(engine, levels, speech=((0.0, 0.8),))
    assert engine.frames[0] >= 33 and engine.frames[1] <= 14


def test_all_around_a_soft_voice_is_heard_though_it_hardly_rises_above_the_noise():
    levels = [0.2] * 20 + [2e-3] * 20 + [3e-3] * 10 + [2e-3] * 20 + [0.2] * 20
    encoded(engine := Engine(), levels, speech=((0.0, 1.6), (3.2, 4.0), (5.6, 7.2)))
    assert engine.frames == [len(levels)]


def test_at_a_cut_no_token_is_doubled_and_a_word_begins_after_the_pause():
    for frame in range(10, 17):
        held = encoded(Engine({frame: 2, frame + 1: 2}), pause(1e-4)).tokens[:, 0]
        assert [token for token, _ in groupby(held)] == [0, 2, 0]
    never_blank = Engine({frame: 2 + frame % 2 for frame in range(40)})
    last_before = encoded(never_blank, pause(1e-4)).tokens[:, 0].argmin() - 1
    assert encoded(Engine({last_before: 1}), pause(1e-4)).tokens[:, 0].argmax() >= 25
    assert encoded(Engine({last_before: 3}), pause(1e-4)).tokens[:, 0].argmax() == last_before
