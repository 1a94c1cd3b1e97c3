"""Training recovers the parameters that its data were drawn from."""

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from asr.hmm.training.corpus import LocalCorpus, Utterance
from asr.hmm.training.discriminant import learn_transform, semi_tied_rotation
from asr.hmm.training.monophones import aligned_states, aligned_statistics, refine, train_monophones
from asr.hmm.training.stages import train_triphones
from asr.hmm.training.tree import context_statistics
from asr.language.lexicon import whole_word_lexicon
from asr.states.mixtures import Mixtures
from asr.states.tying import PLACES

LEXICON = whole_word_lexicon("abc")
MEANS = {"_": [[0, 0]] * 3, "a": [[6, 0], [6, 6]], "b": [[0, 8], [-6, 6]], "c": [[-7, -2], [0, -7]]}
STAY = 0.7


def simulate(shift=lambda random, previous, unit: 0.0):
    """The third dimension is noise, plus whatever `shift` adds to a frame."""
    random, utterances = np.random.default_rng(0), []
    for _ in range(300):
        words = random.choice(list("abc"), random.integers(1, 5)).tolist()
        frames = [
            [*mean, shift(random, previous, unit)]
            for previous, unit in zip(["_", "_", *words], ["_", *words, "_"], strict=True)
            for mean in MEANS[unit]
            for _ in range(random.geometric(1 - STAY))
        ]
        utterances.append(Utterance("", words, random.normal(frames).astype(np.float32)))
    return LocalCorpus(utterances)


def test_scores_are_the_mixture_densities():
    random = np.random.default_rng(0)
    weights = random.dirichlet(np.ones(3), 100)
    weights[0] = 1, 0, 0
    means, variances = random.normal(0, 2, (100, 3, 4)), random.uniform(0.3, 3, (100, 3, 4))
    features = random.normal(0, 3, (600, 4))
    densities = norm.logpdf(features[:, None, None], means, np.sqrt(variances)).sum(axis=3)
    expected, mixtures = logsumexp(densities, axis=2, b=weights), Mixtures(weights, means, variances)
    np.testing.assert_allclose(mixtures.score(features), expected, atol=1e-3)
    np.testing.assert_allclose(mixtures.score(features, np.array([7, 0])), expected[:, [7, 0]], atol=1e-3)


def test_a_flat_start_finds_means_variances_and_durations():
    model = train_monophones(simulate(), LEXICON, states_per_unit=2, components=1)
    np.testing.assert_allclose(
        model.mixtures.means[3:, 0, :2], MEANS["a"] + MEANS["b"] + MEANS["c"], atol=0.2
    )
    np.testing.assert_allclose(model.mixtures.variances[3:], 1, atol=0.25)
    np.testing.assert_allclose(model.stay[3:], STAY, atol=0.06)


def test_splitting_finds_two_modes():
    corpus = simulate(lambda random, previous, unit: random.choice([-3, 3], p=[0.3, 0.7]))
    model = train_monophones(corpus, LEXICON, states_per_unit=2, components=2)
    for _ in range(3):  # The recipe stops EM short of convergence, which suits unseen speakers.
        model, _ = refine(corpus, model)
    mixtures = model.mixtures
    np.testing.assert_allclose(np.sort(mixtures.means[3:, :, 2]), [[-3, 3]] * 6, atol=0.4)
    np.testing.assert_allclose(np.sort(mixtures.weights[3:]), [[0.3, 0.7]] * 6, atol=0.07)


def test_the_tree_finds_the_one_context_that_matters():
    corpus = simulate(lambda random, previous, unit: 5.0 * ((previous, unit) == ("c", "a")))
    monophones = train_monophones(corpus, LEXICON, states_per_unit=2, components=1).tying
    model = train_triphones(corpus, LEXICON, monophones, states=monophones.state_count + 2, components=1)
    for left, previous in enumerate("_abc"):
        states = list(model.tying.states(1, PLACES[-1], left, 2))
        np.testing.assert_allclose(model.mixtures.means[states, 0, 2], 5 * (previous == "c"), atol=0.3)


def test_statistics_of_shards_add_up_to_those_of_the_whole():
    corpus = simulate()
    model = train_monophones(corpus, LEXICON, states_per_unit=2, components=2)
    whole, first, second = corpus.utterances, corpus.utterances[:70], corpus.utterances[70:]
    for gather in (context_statistics, lambda shard: aligned_statistics(shard, model)):
        for name, value in vars(gather(first) + gather(second)).items():
            assert value == pytest.approx(getattr(gather(whole), name))


def test_lda_puts_what_parts_the_states_first(monkeypatch):
    # The rotation that follows mixes the axes, in a way that rounding decides where they are alike.
    monkeypatch.setattr("asr.hmm.training.discriminant.semi_tied_rotation", lambda _, c: np.eye(c.shape[1]))
    corpus = simulate()
    tying = train_monophones(corpus, LEXICON, states_per_unit=2, components=1).tying
    transform = learn_transform(corpus, tying, 3, subtract_mean=False)
    pairs = [
        (transform.apply(utterance.statics), states)
        for utterance, states in aligned_states(corpus.utterances, tying)
    ]
    features, states = map(np.concatenate, zip(*pairs, strict=True))
    spreads = np.std([features[states == state].mean(axis=0) for state in range(3, 9)], axis=0)
    assert spreads[:2].min() > 3
    assert spreads[5:].max() < 0.01  # Six means span five dimensions.


def test_the_rotation_undoes_a_shared_mixing():
    random = np.random.default_rng(0)
    mixing = random.normal(size=(4, 4))
    covariances = mixing * random.uniform(0.2, 5, (30, 1, 4)) @ mixing.T
    rotation = semi_tied_rotation(np.ones(30), covariances)
    assert np.abs((rotation @ covariances @ rotation.T) * (1 - np.eye(4))).max() < 0.01
