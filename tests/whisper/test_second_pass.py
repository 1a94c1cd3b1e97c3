"""When the second pass runs, and what its search subtracts."""

from collections import Counter

import numpy as np
import pytest

from asr.denoise.analysis import Analysis
from asr.kernels.processor import instruction_set
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.recogniser.excerpt import Excerpt, View, encode
from asr.records import Alternative
from asr.second_pass.gate import MENDED_BY_GAIN, noisy_spans, unsure_spans
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.whisper.encoding import WhisperEncoder
from asr.whisper.engine import SearchRequest, WeightedEncoding
from asr.whisper.native.engine import NativeEngine
from tests.support.sounds import hiss
from tests.support.speech import example


def decoding(posteriors, snr_db):
    """Twenty seconds, in which the posteriors are spread over fifty words."""
    power = np.ones((2000, 80), np.float32)
    slots = [
        Slot(
            " hey", (Alternative("hey", p),), 0.4 * place, 0.4 * (place + 1), {"log_probability": 4 * (p - 1)}
        )
        for place, p in enumerate(np.repeat(posteriors, 50 // max(len(posteriors), 1)))
    ]
    analysis = Analysis(power, power, np.full(2000, 10 ** (snr_db / 10)), np.ones(2000), 0.0)
    return Decoding(Window(np.zeros(320_000)), "en", slots, slots, analysis)


@pytest.mark.parametrize(
    ("posteriors", "snr_db", "settings", "least_s", "most_s"),
    [
        pytest.param([0.5, 0.9], 2, {}, 20, 20, id="errors-in-noise"),
        pytest.param([0.5, 0.9], 30, {}, 0, 0, id="errors-without-noise"),
        pytest.param([0.99], 2, {}, 0, 0, id="sure-in-noise"),
        pytest.param([], -10, {}, 0, 0, id="noise-without-words"),
        pytest.param([0.5, 0.9], 2, {"second_pass_budget": 0.25}, 3, 5, id="on-a-budget"),
        pytest.param([1.0], 30, {"second_pass": "always"}, 20, 20, id="always"),
        pytest.param(
            [1.0], 30, {"second_pass": "always", "second_pass_budget": 0.5}, 8, 10, id="always-half"
        ),
        pytest.param([1, 1, 0.3, 1, 1], 30, {"second_model": "small"}, 4, 7, id="second-model"),
        pytest.param([1.0], 0, {"second_model": "small"}, 0, 0, id="second-model-needless"),
    ],
)
def test_the_gate_decodes_again_where_that_can_help(posteriors, snr_db, settings, least_s, most_s):
    first, settings = decoding(posteriors, snr_db), Settings(**settings)
    spans = (
        unsure_spans(first, settings)
        if settings.second_model
        else noisy_spans(first, settings, MENDED_BY_GAIN)
    )
    assert least_s <= round(sum(span.end_s - span.start_s for span in spans), 2) <= most_s


@pytest.mark.skipif(instruction_set() is None, reason="the kernels need x86-64 with AVX2")
def test_a_contrastive_input_takes_its_own_odds_off_those_of_the_audio(tiny, tokens):
    engine, weight = NativeEngine(tiny, tokens, thin_padding=True), 0.4
    # The output layer is float32 here, as int8 rounds each of the three scores, and each processor its way.
    engine._decoder._norm = np.stack([tiny.tensors[f"decoder.layer_norm.{x}"] for x in ("weight", "bias")])
    engine._decoder.logits = lambda states: np.pad(
        states @ tiny.tensors["decoder.embed_tokens.weight"].T,
        ((0, 0), (0, len(engine._mask) - engine._vocabulary_size)),
    )
    encoder, speech = WhisperEncoder(engine, tiny, Counter()), example()[20_000:60_000]
    window = Window(speech + hiss(3, speech.std())[: len(speech)])
    (excerpt,) = encode(encoder, [Excerpt(window, "en", (View(), View(contrast=weight)))])
    speechless = np.tile(window.mel_power().mean(axis=0), (100, 1))
    audio, blank = encoder.heard(excerpt), [WeightedEncoding(engine.encode(speechless))]
    request = SearchRequest(encoder.contrasted(excerpt), "en", excerpt.is_speech, 20, 5)
    (graph,) = engine.search([request])
    first = [arc for arc in graph.arcs if arc.source == 0 and tokens.text([arc.token]).strip().isalpha()]
    plain, bias = (
        np.array([engine.align(views, "en", [arc.token]).log_probabilities[0, 0] for arc in first])
        for views in (audio, blank)
    )
    scores = np.array([arc.score for arc in first])
    # Normalising and the search's rewards shift all of a step's words alike.
    assert np.ptp(scores - ((1 + weight) * plain - weight * bias)) < 0.1 < 0.5 < np.ptp(scores - plain)
