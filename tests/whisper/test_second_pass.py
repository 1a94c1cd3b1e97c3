"""When the second pass runs, and what its search subtracts."""

import numpy as np
import pytest

from asr.denoise.analysis import Analysis
from asr.features.mel import mel_power
from asr.kernels.processor import instruction_set
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.records import Alternative
from asr.second_pass.policy import wants_second_pass
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.whisper.engine import SearchRequest, WeightedEncoding
from asr.whisper.native.engine import NativeEngine
from tests.support.sounds import hiss
from tests.support.speech import example


def decoding(posteriors, snr_db):
    power = np.ones((100, 80), np.float32)
    slots = [Slot(" hey", (Alternative("hey", posterior),), 0.0, 1.0) for posterior in posteriors]
    analysis = Analysis(power, power, np.full(100, 10 ** (snr_db / 10)), np.ones(100), 0.0)
    return Decoding(Window(np.zeros(16000)), "en", slots, slots, analysis)


@pytest.mark.parametrize(
    ("posteriors", "snr_db", "wanted"),
    [
        pytest.param([0.7, 1.0], 10, True, id="errors-in-noise"),
        pytest.param([0.7, 1.0], 30, False, id="errors-without-noise"),
        pytest.param([0.99, 1.0], 10, False, id="sure-in-mild-noise"),
        pytest.param([0.99, 1.0], 0, True, id="sure-of-what-may-be-invented"),
        pytest.param([], -10, False, id="noise-without-words"),
    ],
)
def test_auto_decodes_again_where_that_can_help(posteriors, snr_db, wanted):
    assert wants_second_pass(decoding(posteriors, snr_db), Settings()) is wanted


@pytest.mark.skipif(instruction_set() is None, reason="the kernels need x86-64 with AVX2")
def test_a_contrastive_input_takes_its_own_odds_off_those_of_the_audio(tiny, tokens):
    engine, weight = NativeEngine(tiny, tokens, thin_padding=True), 0.4
    speech = example()[20_000:60_000]
    power = mel_power(speech + hiss(3, speech.std())[: len(speech)])
    speechless = np.tile(power.mean(axis=0), (100, 1))
    audio, blank = [WeightedEncoding(engine.encode(power))], [WeightedEncoding(engine.encode(speechless))]
    request = SearchRequest(
        audio, "en", np.ones(len(power), bool), 20, 5, contrast=weight, contrastive_input=speechless
    )
    (graph,) = engine.search([request])
    first = [arc for arc in graph.arcs if arc.source == 0 and tokens.text([arc.token]).strip().isalpha()]
    plain, bias = (
        np.array([engine.align(views, "en", [arc.token]).log_probabilities[0, 0] for arc in first])
        for views in (audio, blank)
    )
    scores = np.array([arc.score for arc in first])
    # Normalising and the search's rewards shift all of a step's words alike.
    assert np.ptp(scores - ((1 + weight) * plain - weight * bias)) < 0.3 < 0.5 < np.ptp(scores - plain)
