"""Granite's stages against librosa and transformers, and its published weights on speech."""

from collections import Counter
from itertools import groupby

import librosa
import numpy as np
import pytest

from asr.frames.engines import Clip, NativeEngine
from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.granite.features import granite_features
from asr.frames.networks.config import FeatureConfig
from asr.frames.posteriors import Posteriors
from asr.language.text import word_key
from asr.pipeline.registry import load
from asr.recogniser.decoding import Decoding
from asr.recogniser.interface import recognise
from asr.scoring import count_errors
from asr.second_pass.enhancer import Enhancer
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.transcriber import Transcriber
from benchmarks.digit_runs import as_recording
from tests.support.speech import example

GRANITE = "ibm-granite/granite-speech-5.0-470m-turboctc"


def relative_error(found, expected):
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) / np.linalg.norm(expected - expected.mean())


@pytest.mark.parametrize("length", [1280, 16000, 16161, 16170])
def test_the_features(length):
    """transformers' own extractor needs torchaudio, whose defaults these are."""
    samples, count = example()[8000 : 8000 + length], length // 160 + length // 160 % 2
    shape = {"n_fft": 512, "win_length": 400, "hop_length": 160, "n_mels": 80, "pad_mode": "reflect"}
    power = librosa.feature.melspectrogram(y=samples, sr=16000, htk=True, norm=None, **shape)[:, :count]
    logs = librosa.power_to_db(power, top_db=80) / 40 + 1
    expected = np.vstack([logs, librosa.feature.delta(logs, width=3, mode="nearest")]).T.reshape(-1, 320)
    np.testing.assert_allclose(granite_features(samples, FeatureConfig(), 80), expected, atol=1e-3)


def test_states_and_posteriors_are_those_of_transformers(tmp_path):
    torch = pytest.importorskip("torch", reason="needs the `train` extra")
    from tests.support import seeded_models

    model, checkpoint = seeded_models.granite(tmp_path), GraniteCheckpoint.find(str(tmp_path))
    for length in (1280, 7000, 16000 * 5 + 333):
        samples = example()[8000 : 8000 + length]
        features = torch.tensor(granite_features(samples, checkpoint.features, 80))
        with torch.no_grad():
            expected = model(features[None], output_hidden_states=True)
        for precision, bound in (("float32", 1e-3), ("int8", 0.08)):
            network = checkpoint.load_network(precision)
            assert (
                relative_error(network.middle_states(samples), expected.hidden_states[2][0].numpy()) < bound
            )
            found = network.encode(samples, "en")
            middle = model.ctc_head(expected.hidden_states[2]).detach()
            for own, logits in ((found, expected.logits), (found.middle, middle)):
                scores = np.take_along_axis(logits[0].log_softmax(1).numpy(), own.tokens, 1)
                assert relative_error(own.scores, scores) < bound
    assert network.encode(samples[:1], "en").frames == 1


def test_the_upper_layers_skip_the_inside_of_an_english_pause(shared_data):
    network, speech = GraniteCheckpoint.find(GRANITE).load_network(), example("library.flac")[:64000]
    samples = np.concatenate([speech, np.random.default_rng(0).normal(0, 1e-3, 32000).astype("f4"), speech])
    skipping, whole = (network.encode(samples, language) for language in ("en", "und"))
    is_skipped = (skipping.scores == skipping.middle.scores).all(axis=1)
    assert is_skipped[55:70].all() and not (whole.scores == whole.middle.scores).all(axis=1).any()
    assert not whole.tokens[is_skipped, 0].any()
    said, expected = (
        [token for token, _ in groupby(each.tokens[:, 0]) if token] for each in (skipping, whole)
    )
    assert count_errors(expected, said).errors <= 1 and len(said) > 10


def test_the_published_weights_transcribe(shared_data):
    recording = as_recording("library", example("library.flac"))
    ((_, transcript),) = Transcriber(Settings(model=GRANITE, language="en")).transcribe([recording])
    assert transcript.text == (
        "The library opens every morning and closes late in the evening. "
        "Please return your books to the desk near the front door."
    )


def test_further_views_have_the_same_words_at_the_same_times(shared_data):
    settings = Settings(model=GRANITE, precision="int8")
    recogniser, window = load(GRANITE, settings, 1, "cpu", Counter()), Window(example("library.flac"))
    first = Decoding(window, "en", [], [], Enhancer().analyse(window.mel_power()))
    excerpts = [first.excerpt, *(method.view(first, [], None) for method in recogniser.second_passes())]
    plain, faster, slower = (
        [slot for slot in found.slots if slot.written] for found in recognise(recogniser, excerpts, 3)
    )
    for view in (faster, slower):
        assert [word_key(each.written) for each in view] == [word_key(each.written) for each in plain]
        assert [each.start_s for each in view] == pytest.approx([each.start_s for each in plain], abs=0.2)
        assert [each.evidence for each in view] != [each.evidence for each in plain]


@pytest.mark.parametrize("factor", [0.93, 1.08])
def test_stretched_posteriors_spell_the_same(factor):
    logits = np.random.default_rng(0).normal(0, 3, (300, 3)).astype(np.float32)
    heard = Posteriors.of(logits)
    found = heard.stretched(factor)
    assert found.frames == round(300 * factor)
    assert [token for token, _ in groupby(found.tokens[:, 0])] == [t for t, _ in groupby(logits.argmax(1))]


def test_threads_change_no_posterior():
    checkpoint = GraniteCheckpoint.find(GRANITE)
    clips = [Clip(example()[start : start + 24000], "en") for start in (0, 16000, 32000)]
    alone, together = (NativeEngine(checkpoint, Settings(), threads).encode(clips) for threads in (1, 3))
    assert not np.array_equal(alone[0].scores, alone[1].scores)
    for expected, found in zip(alone, together, strict=True):
        np.testing.assert_equal(found[:3], expected[:3])
