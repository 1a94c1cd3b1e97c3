"""When the second pass runs, and what its search subtracts."""

from collections import Counter

import numpy as np
import pytest

from asr.denoise.analysis import Analysis
from asr.features.mel import mel_power
from asr.kernels.processor import instruction_set
from asr.records import Alternative
from asr.settings import Settings
from asr.whisper.engine import Foil, SearchRequest, View
from asr.whisper.evidence import Hearing
from asr.whisper.listener import Slot
from asr.whisper.native.engine import NativeEngine
from asr.whisper.second_pass import SecondPass
from tests.support.sounds import hiss
from tests.support.speech import example


def hearing(posteriors, snr_db):
    power, scores = np.ones((100, 80), np.float32), np.zeros(1, np.float32)
    slots = [
        Slot(" hey", (Alternative("hey", posterior),), 0.0, 1.0, scores[None], scores, scores, 0.0)
        for posterior in posteriors
    ]
    analysis = Analysis(power, power, np.full(100, 10 ** (snr_db / 10)), np.ones(100), 0.0)
    return Hearing("en", power, analysis, slots, slots)


@pytest.mark.parametrize(
    ("posteriors", "snr_db", "wanted"),
    [
        pytest.param([0.7, 1.0], 10, True, id="doubt-in-noise"),
        pytest.param([0.7, 1.0], 30, False, id="doubt-without-noise"),
        pytest.param([0.99, 1.0], 10, False, id="sure-in-mild-noise"),
        pytest.param([0.99, 1.0], 0, True, id="sure-of-what-may-be-invented"),
        pytest.param([], -10, False, id="noise-without-words"),
    ],
)
def test_auto_listens_again_where_that_can_help(posteriors, snr_db, wanted):
    assert SecondPass(Settings(), Counter()).is_wanted(hearing(posteriors, snr_db)) is wanted


@pytest.mark.skipif(instruction_set() is None, reason="the kernels need x86-64 with AVX2")
def test_a_foil_takes_its_own_odds_off_those_of_the_audio(tiny, tokens):
    engine, weight = NativeEngine(tiny, tokens, thin_padding=True), 0.4
    speech = example()[20_000:60_000]
    power = mel_power(speech + hiss(3, speech.std())[: len(speech)])
    foil = np.tile(power.mean(axis=0), (100, 1))
    audio, blank = [View(engine.encode(power))], [View(engine.encode(foil))]
    request = SearchRequest(audio, "en", np.ones(len(power), bool), 20, 5, foil=Foil(foil, weight))
    (graph,) = engine.search([request])
    first = [arc for arc in graph.arcs if arc.source == 0 and tokens.text([arc.token]).strip().isalpha()]
    heard, bias = (
        np.array([engine.read(views, "en", [arc.token]).log_probabilities[0, 0] for arc in first])
        for views in (audio, blank)
    )
    scores = np.array([arc.score for arc in first])
    # Normalising and the search's rewards shift all of a step's words alike.
    assert np.ptp(scores - ((1 + weight) * heard - weight * bias)) < 0.3 < 0.5 < np.ptp(scores - heard)
