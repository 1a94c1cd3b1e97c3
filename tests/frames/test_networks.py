"""Every stage against transformers, with seeded weights."""

import numpy as np
import pytest

from asr.frames.networks import transducer
from asr.frames.parakeet.features import parakeet_features
from tests.support.checkpoints import find_checkpoint, greedy_tokens

torch = pytest.importorskip("torch", reason="needs the `train` extra")

import transformers  # noqa: E402

from tests.support import seeded_models  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Using the model-agnostic default")
LAYOUTS = {
    "base": {},
    "xls-r": seeded_models.XLS_R,
    "odd sizes": {"hidden_size": 24, "conv_dim": (12,) * 7, "num_conv_pos_embedding_groups": 2}
    | {"num_conv_pos_embeddings": 15, "intermediate_size": 37, "layer_norm_eps": 1e-3},
}


def sound(seconds, seed=0):
    rng, times = np.random.default_rng(seed), np.arange(round(seconds * 16000)) / 16000
    sweep = np.sin(2 * np.pi * (300 + 200 * np.sin(5 * times)) * times) * (1 + np.sin(17 * times))
    return (0.1 * sweep + 0.02 * rng.standard_normal(len(times)) + 0.01).astype(np.float32)


def relative_error(found, expected):
    assert found.shape == expected.shape
    return np.linalg.norm(found - expected) / np.linalg.norm(expected - expected.mean())


@torch.no_grad()
def wav2vec2_posteriors(model, samples):
    inputs = transformers.Wav2Vec2FeatureExtractor()(samples, sampling_rate=16000, return_tensors="pt")
    return model(inputs.input_values).logits[0].log_softmax(-1).numpy()


@pytest.fixture(scope="module", params=["ctc", "tdt"])
def parakeet(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    model = seeded_models.parakeet(folder, request.param)
    return model, transformers.AutoProcessor.from_pretrained(folder), find_checkpoint(str(folder))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_wav2vec2_gives_the_posteriors_of_transformers(layout, tmp_path):
    model, checkpoint = seeded_models.wav2vec2(tmp_path, **LAYOUTS[layout]), find_checkpoint(str(tmp_path))
    exact, fast = (checkpoint.load_network(precision) for precision in ("float32", "int8"))
    for samples in (sound(0.025), sound(0.505), sound(5.37)):
        expected = wav2vec2_posteriors(model, samples)
        assert relative_error(exact.encode(samples, "en"), expected) < 1e-3
        assert relative_error(fast.encode(samples, "en"), expected) < 0.08


def test_mms_takes_each_languages_adapter_and_vocabulary(tmp_path):
    model, samples = seeded_models.mms(tmp_path), sound(1.5)
    checkpoint = find_checkpoint(str(tmp_path), "French, sr-Cyrl")
    exact, fast = (checkpoint.load_network(precision) for precision in ("float32", "int8"))
    assert checkpoint.languages == ("fr", "sr")
    for code, adapter in (("fr", "fra"), ("sr", "srp-script_cyrillic"), ("fr", "fra")):
        model.load_adapter(adapter, use_safetensors=True)
        expected = wav2vec2_posteriors(model, samples)
        assert relative_error(exact.encode(samples, code), expected) < 1e-3
        assert relative_error(fast.encode(samples, code), expected) < 0.08
        assert "".join(checkpoint.tokens(code).texts) == " " + seeded_models.ALPHABETS[adapter]


@pytest.mark.parametrize("seconds", [0.1, 1.283, 2.56, 12.1, 31.5])
@torch.no_grad()
def test_parakeets_features_states_and_greedy_tokens_are_those_of_transformers(parakeet, seconds):
    (model, processor, checkpoint), samples = parakeet, sound(seconds)
    inputs = processor.feature_extractor(samples, sampling_rate=16000, return_tensors="pt")
    features = parakeet_features(samples, checkpoint.features, inputs.input_features.shape[2])
    np.testing.assert_allclose(features, inputs.input_features[0][inputs.attention_mask[0]], atol=2e-3)

    encoded = model.encoder(**inputs)
    expected = encoded.last_hidden_state[0][encoded.attention_mask[0].bool()].numpy()
    exact, fast = (checkpoint.load_network(precision) for precision in ("float32", "int8"))
    assert relative_error(exact.states(features), expected) < 1e-3
    assert relative_error(fast.states(features), expected) < 0.05

    outputs, generated = exact.encode(samples, "en"), model.generate(**inputs)
    if exact.transducer:
        tokens = [token for token in generated.sequences[0].tolist() if token != model.config.blank_token_id]
        assert greedy_tokens(exact.transducer, outputs) == tokens
    else:
        assert outputs.argmax(axis=1).tolist() == generated[0, : len(outputs)].tolist()


@torch.no_grad()
def test_the_transducer_scores_each_row_as_transformers_does_whatever_shares_the_call(tmp_path):
    model, checkpoint = seeded_models.parakeet(tmp_path, "tdt"), find_checkpoint(str(tmp_path))
    histories, frame = np.array([[3, 9, 1], [7, 7, 20], [0, 5, 2]], np.int32), sound(40 / 16000) * 10
    outputs = model.decoder(torch.tensor(np.pad(histories, ((0, 0), (1, 0)), constant_values=31)).long())
    logits = model.joint(outputs[:, -1], torch.tensor(frame))
    expected = np.hstack([logits[:, :32].log_softmax(-1), logits[:, 32:].log_softmax(-1)])

    def scores(net, rows):
        states = transducer.start(net)[1].repeat(len(rows), axis=0)
        for tokens in rows.T:
            predictions, states = transducer.predict(net, tokens.copy(), states)
        return transducer.join(net, frame, predictions)

    for precision, tolerance in (("float32", 3e-4), ("int8", 0.05)):
        net = checkpoint.load_network(precision).transducer
        np.testing.assert_allclose(together := scores(net, histories), expected, atol=tolerance)
        np.testing.assert_array_equal(scores(net, histories[1:2])[0], together[1])
