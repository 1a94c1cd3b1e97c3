"""Whisper in PyTorch, against transformers' own forward pass and the native engine."""

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("torch", reason="needs the `gpu` extra")
import torch
import transformers
from scipy.special import softmax

from asr.denoise import adapter_file
from asr.denoise.adapter import PHONES, Adapter
from asr.denoise.onnx_model import MODELS
from asr.features.mel import mel_power
from asr.kernels.processor import instruction_set
from asr.lattice.consensus import consensus
from asr.settings import Settings
from asr.whisper.beam import Beam
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.device_engine import DeviceEngine
from asr.whisper.engine import SearchRequest, WeightedEncoding
from asr.whisper.features import encoder_input
from asr.whisper.native.engine import NativeEngine
from asr.whisper.tokens import Tokens
from asr.whisper.word_lattice import word_lattice
from tests.support.devices import best_device
from tests.support.speech import example

pytestmark = pytest.mark.skipif(instruction_set() is None, reason="the kernels need x86-64 with AVX2")
TEXT = " The library opens every morning and closes late in the evening."
LONG, SHORT = mel_power(example()), mel_power(example()[:34000])


def engines(name, device, **settings):
    tokens = Tokens(checkpoint := find_checkpoint(name))
    ours = DeviceEngine(name, Settings(precision="float32", **settings), tokens, device)
    return ours, NativeEngine(checkpoint, tokens, thin_padding=True), tokens


@pytest.fixture(scope="module")
def tiny():
    return engines("tiny", best_device())


def request(engine, power, *others, language="en"):
    views = [WeightedEncoding(engine.encode(own), weight) for own, weight in others or [(power, 1.0)]]
    return SearchRequest(views, language, np.ones(len(power), bool), 60, beam=3)


def text_of(graph, tokens):
    return "".join(slot.written for slot in consensus(word_lattice(graph, tokens, "en")))


def test_forced_scores_are_those_of_transformers_and_times_those_of_the_native_engine():
    engine, native, tokens = engines("tiny", best_device(), thin_padding=False)
    text, views = tokens.encode(TEXT), [WeightedEncoding(engine.encode(LONG))]
    both = [WeightedEncoding(engine.encode(power), 0.5) for power in (LONG, SHORT)]
    engine.expect_alignments([(both, "en", text * 2), (views, "en", text)])
    found, expected = engine.align(views, "en", text), native.align(request(native, LONG).views, "en", text)
    model = transformers.WhisperForConditionalGeneration.from_pretrained(find_checkpoint("tiny").folder)
    with torch.no_grad():
        features, read = torch.tensor(encoder_input(LONG).T[None]), torch.tensor([tokens.prompt("en") + text])
        logits = model(features, decoder_input_ids=read).logits[0, 3:-1, : tokens.end + 1]
        logits[:, tokens.suppressed] = -torch.inf
    scores = logits.log_softmax(1)[range(len(text)), text]
    np.testing.assert_allclose(found.log_probabilities, [scores, scores], atol=2e-3)
    np.testing.assert_allclose(
        engine.align(both, "en", text * 2).log_probabilities[1, : len(text)], scores, atol=2e-3
    )
    assert np.median(np.abs(found.starts - expected.starts)) == 0
    for name in ("entropies", "sharpness", "no_speech"):
        assert np.abs(getattr(found, name) - getattr(expected, name)).mean() < 0.08


def test_languages_are_told_from_each_span_alone(tiny):
    spans = [slice(0, 500), slice(0, 12), slice(200, 400)]
    ours, theirs = (softmax(each.language_logits(each.encode(LONG), spans), axis=1) for each in tiny[:2])
    assert np.abs(ours - theirs).max() < 0.1 < np.abs(ours[0] - ours[1]).max()


def test_a_batch_of_searches_finds_what_each_finds_alone_and_on_the_cores(tiny):
    def requests(engine):
        contrasted = request(engine, LONG, (LONG, 1.36), (np.tile(LONG.mean(axis=0), (100, 1)), -0.36))
        return [
            request(engine, SHORT),
            contrasted,
            request(engine, SHORT, language="de"),
            request(engine, LONG),
        ]

    engine, native, tokens = tiny
    together = engine.search(requests(engine))
    for graph, own in zip(together, requests(engine), strict=True):
        np.testing.assert_allclose(graph.arcs, engine.search([own])[0].arcs, atol=2e-3)
    for graph, expected in list(zip(together, native.search(requests(native)), strict=True))[1::2]:
        assert text_of(graph, tokens) == text_of(expected, tokens) and TEXT in text_of(graph, tokens)
    (after,) = engine.search([replace(request(engine, LONG), context=tokens.encode(TEXT.upper()))])
    assert after.arcs != together[3].arcs


def test_a_terms_token_is_offered_although_it_is_not_among_the_best(monkeypatch):
    engine, _, tokens = engines("tiny", best_device(), vocabulary=("Zebra",))
    offered, advance = [], Beam.advance
    monkeypatch.setattr(Beam, "advance", lambda *each: (offered.extend(map(dict, each[1])), advance(*each)))
    engine.search([own := request(engine, SHORT)])
    zebra = tokens.encode(" Zebra")[:1]
    assert (
        all(zebra[0] in choices for choices in offered)
        and sorted(offered[0].values())[-4] > offered[0][zebra[0]]
    )
    assert offered[0][zebra[0]] == pytest.approx(
        engine.align(own.views, "en", zebra).log_probabilities[0, 0], abs=0.01
    )


def test_an_adapter_is_merged_as_on_the_cores():
    adapter = Adapter(adapter_file(MODELS, *find_checkpoint("base").base_checkpoints))
    streams, phones = (
        np.hstack([SHORT, SHORT * adapter.gain(SHORT), SHORT]),
        np.zeros((len(SHORT), PHONES), "f"),
    )
    ours, theirs = (
        each.encode_adapted(adapter, streams, phones).states for each in engines("base", best_device())[:2]
    )
    assert np.linalg.norm(ours - theirs) < 0.15 * np.linalg.norm(theirs)
