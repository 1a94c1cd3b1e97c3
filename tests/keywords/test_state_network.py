"""The network that scores the shipped model's states."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import correlate1d

from asr.hmm.adaptation.means import with_means
from asr.hmm.storage import load_model
from asr.keywords.terms import make_terms
from asr.pipeline.spotting.acoustics import Acoustics
from asr.pipeline.spotting.keyword_hmm import Keywords
from asr.pipeline.spotting.spotter import SHIPPED_MODEL, hits_of
from asr.pipeline.spotting.state_network import DILATIONS, StateNetwork, network_for, network_input
from tests.support.speech import example


@pytest.fixture(scope="module")
def shipped():
    return load_model(SHIPPED_MODEL)


@pytest.fixture(scope="module")
def adapted(shipped):
    return with_means(shipped, shipped.acoustic.mixtures.means + 1e-3)


def best_hit(model, samples):
    acoustics = Acoustics(model)
    hits = hits_of(Keywords(make_terms(["library"]), acoustics, {}), acoustics.frames(samples), 1e-4)
    return max(hits, key=lambda hit: hit.confidence)


@pytest.mark.parametrize("frames", [1, 8, 31])
def test_the_layers_are_dilated_convolutions(frames):
    random = np.random.default_rng(0)
    inputs, *layers = (
        random.normal(size=shape).astype(np.float32)
        for shape in [(frames, 2), (11, 3), *[(10, 3)] * 3, (4, 5)]
    )

    def convolve(rows, layer, dilation):
        kernels = layer[:-1].reshape(-1, rows.shape[1], layer.shape[1])
        spread = np.zeros((dilation * (len(kernels) - 1) + 1, *kernels.shape[1:]))
        spread[::dilation] = kernels
        outputs = [
            sum(correlate1d(row, taps, mode="nearest") for row, taps in zip(rows.T, own, strict=True))
            for own in spread.T
        ]
        return np.transpose(outputs) + layer[-1]

    hidden = convolve(inputs, layers[0], 1)[::2].clip(min=0)
    for dilation, layer in zip(DILATIONS, layers[1:], strict=False):
        hidden = hidden + convolve(hidden, layer, dilation).clip(min=0)
    expected = convolve(hidden, layers[-1], 1)
    np.testing.assert_allclose(StateNetwork(tuple(layers)).scores(inputs), expected, rtol=1e-3, atol=1e-3)


def test_the_input_ignores_the_level_and_long_pauses(shipped):
    bands = shipped.front_end.log_mel(example(rate=8000))
    later = np.vstack([bands, np.full((100, bands.shape[1]), bands.min())]) + 4
    np.testing.assert_allclose(
        network_input(later, later)[: len(bands)], network_input(bands, bands), atol=0.05
    )


def test_only_the_model_that_it_was_trained_for_gets_it(shipped, adapted):
    assert network_for(replace(shipped.acoustic)) is not None
    assert network_for(adapted.acoustic) is None


def test_it_finds_in_noise_what_the_gaussians_find_in_quiet(shipped, adapted):
    dry = example(rate=8000)
    noisy = dry + np.random.default_rng(0).normal(0, dry.std() / 2, len(dry))
    quiet, found = best_hit(adapted, dry), best_hit(shipped, noisy)
    assert (found.start_s, found.end_s) == pytest.approx((quiet.start_s, quiet.end_s), abs=0.1)
    assert min(quiet.confidence, found.confidence) > 0.1
