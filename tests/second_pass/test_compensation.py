import numpy as np

from asr.denoise import PHONE_STATES_FILE
from asr.denoise.onnx_model import MODELS
from asr.second_pass.compensation import estimate_states
from asr.second_pass.phone_states import load_phone_states
from asr.states.graph_builder import GraphBuilder
from asr.states.vts import Environment, Gaussians, mix


def test_em_finds_the_noise_channel_and_states_that_made_the_data():
    model, rng = load_phone_states(MODELS / PHONE_STATES_FILE), np.random.default_rng(0)
    phones = rng.integers(len(model.tying.phones), size=50)
    states = np.repeat((3 * phones[:, None] + np.arange(3)).ravel(), 4)
    components = [
        rng.choice(len(weights), p=weights / weights.sum()) for weights in model.mixtures.weights[states]
    ]
    means, variances = model.mixtures.means[states, components], model.mixtures.variances[states, components]
    channel, noise_mean = np.linspace(1, -1, 40), np.linspace(-2, -4, 40)
    speech = rng.normal(means, np.sqrt(variances)) + channel
    noisy = mix(speech, rng.normal(noise_mean, 0.5, speech.shape)).astype(np.float32)
    wrong_noise = np.tile(noise_mean + 1.5, (6, 1)).astype(np.float32)
    start = Environment(np.zeros(40, np.float32), Gaussians(wrong_noise, np.ones_like(wrong_noise)))

    found = estimate_states(model, noisy, [GraphBuilder({}, model.tying).phone_loop()], start, iterations=8)

    assert np.abs(found.environment.noise.means - noise_mean).mean() < 0.4
    assert np.abs(found.environment.channel - channel).mean() < 0.25
    assert np.mean(model.tying.state_phones[found.posteriors.argmax(axis=1)] == np.repeat(phones, 12)) > 0.6
    np.testing.assert_allclose(found.posteriors.sum(axis=1), 1, atol=1e-3)
